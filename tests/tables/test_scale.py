"""Ratings on a scale, such as stars."""

import pytest
from click.testing import CliRunner

from peerd.base.errors import InvalidInput
from peerd.cli.compute import compute
from tests.tables.test_inputs import invoke


def rated(heading, *values):
    return f"from,to,{heading}\n" + "".join(f"me,p{n},{value}\n" for n, value in enumerate(values))


def test_many_one_star_ratings_do_not_rank_a_scammer_first():
    assert invoke("stars.csv").stdout.startswith("i,v\nshop,")
    assert invoke("stars.csv --as buyer1").stdout.splitlines()[-1].startswith("scammer,")


@pytest.mark.parametrize(
    ("flags", "text", "counts"),
    [
        ("", rated("stars", 1, 3, 4.5, 5), (-1, 0, 0.75, 1)),
        ("", rated("Star Rating", 1, 5), (-1, 1)),
        ("", rated("rating", -10, 4), (-10, 4)),
        ("", rated("rating", "good", "neutral"), (1, 0)),
        ("", rated("score", 1, 5), (1, 5)),
        ("--columns 1,2,3", rated("stars", 1, 5), (-1, 1)),
        ("--scale counts", rated("stars", 1, 5), (1, 5)),
        ("--scale counts", rated("rating", 1, 5), (1, 5)),
        ("--scale 1..5", rated("rating", 1, 4), (-1, 0.5)),
        ("--scale 0..10", rated("stars", 1, 5), (-0.8, 0)),
        ("--scale -10..10", rated("v", -10, 5), (-1, 0.5)),
        ("--scale 0..100", "me,p0,0\nme,p1,75\n", (-1, 0.5)),
        ("--scale 0..1", rated("v", "0%", "75%"), (-1, 0.5)),
        ("--scale 0.1..0.5", rated("v", 0.3, 0.5), (0, 1)),
    ],
)
def test_the_lowest_value_is_one_bad_verdict_and_the_highest_one_good(flags, text, counts):
    assert invoke(f"- --as me {flags}", text).stdout == invoke("- --as me", rated("v", *counts)).stdout


@pytest.mark.parametrize(
    ("flags", "text", "cause"),
    [
        ("", rated("rating", 1, 5), "line 2: .* '1' may be good or bad; .*--scale"),
        ("", rated("Seller Rating (1-10)", 7), "--scale"),
        ("", rated("stars", 1, 0), "line 3: the value '0' is not one to five stars; .*--scale"),
        ("--scale 1..5", rated("v", 5, 6), "line 3: the value '6' is outside the scale 1..5"),
        ("--scale 1..5", rated("v", 5, "good"), "line 3: 'good' .* not on the scale"),
        ("--scale 0..100", rated("v", "90%"), "line 2: '90%' .* not on the scale"),
        ("--scale 1..5", "a b\n", "needs a column of values"),
    ],
)
@pytest.mark.guard("a value lies within its scale")
def test_a_value_that_fits_no_known_scale_is_named(flags, text, cause):
    with pytest.raises(InvalidInput, match=cause):
        invoke(f"- {flags}", text)


@pytest.mark.parametrize("scale", ["5..1", "1..1", "1-5", "stars"])
def test_a_mistyped_scale_gets_an_example(scale):
    done = CliRunner().invoke(compute, ["-", "--scale", scale], input="a,b,1")
    assert done.exit_code == 2 and "like 1..5" in done.stderr
