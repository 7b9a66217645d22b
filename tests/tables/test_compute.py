"""`peerd compute`, and the files that people bring to it."""

import csv
import json

import pytest
from click.testing import CliRunner

from peerd.base.errors import InvalidInput
from peerd.cli.compute import compute
from tests.support.processes import run

CLEAN = (
    "i,j,v,time\nAnn Lee,bö,1.5,1700000000\nbö,cy,2,1700086400\ncy,Ann "
    "Lee,-1,1690000000\nAnn Lee,cy,3,1700000000\n"
)
ROWS = [line.split(",") for line in CLEAN.splitlines()[1:]]
DATES = {
    "1700000000": "2023-11-14T22:13:20Z",
    "1700086400": "2023-11-15 22:13:20",
    "1690000000": "2023-07-22T06:26:40+02:00",
}


def lines(rows, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows)


@pytest.fixture
def computed(tmp_path):
    def invoke(content, *flags, **files):
        (path := tmp_path / "ratings").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        for flag, text in files.items():
            (tmp_path / flag).write_text(text)
            flags += (f"--{flag}", str(tmp_path / flag))
        return list(
            csv.reader(
                CliRunner().invoke(compute, [str(path), *flags], catch_exceptions=False).stdout.splitlines()
            )
        )

    return invoke


VARIANTS = {
    "no header": lines(ROWS),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "decomposed": CLEAN.replace("ö", "o\u0308", 1),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, no header": lines(ROWS, ";").replace(".", ","),
    "tabs": lines(ROWS, "\t"),
    "spaces": lines(ROWS, "   ").replace("Ann Lee", '"Ann Lee"'),
    "padded": CLEAN.replace(",", " , "),
    "quoted": lines([f'"{cell}"' for cell in row] for row in ROWS),
    "comments": "% konect\n# snap\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "title": "Ratings from May to June, by value\n" + CLEAN,
    "title, no header": "Our ratings\n" + lines(ROWS),
    "header reordered": "Time,RATING,Target,source,note\n" + lines([*row[::-1], "x"] for row in ROWS),
    "dates": "from,to,value,date\n" + lines([*row[:3], DATES[row[3]]] for row in ROWS),
    "unsorted": lines(ROWS[::-1]),
    "split and self-ratings": CLEAN.replace("cy,3,", "cy,1,")
    + "Ann Lee,cy,2,1700000000\ncy,cy,9,1700000000\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("flags", [(), ("--as", "Ann Lee")])
def test_an_ordinary_file_gives_the_clean_files_result(computed, variant, flags):
    assert computed(VARIANTS[variant], *flags) == computed(CLEAN, *flags)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("i,j,v\n\na,b,lots\n", "line 3: the value 'lots' is not a number"),
        ("a,b,1\nb,c\n", "line 2: the value is missing"),
        ("a,b,1\n,c,1\n", "line 2: the rater is missing"),
        ("i,j,v\na,b,1,5\n", "line 2: 4 cells"),
        ("a,b,nan\n", "line 1: .* not a finite number"),
        ("a\tb\t1,234\n", "line 1: .* decimals or thousands"),
        ("a;b;1.000\nb;c;2,5\n", "line 2: .* mixes commas and points"),
        ("a,b,1,01/02/2024\n", "line 1: .* ISO date"),
        ("a,b,1,1700000000000\n", "milliseconds"),
        ("a,b,1,20240131\n", "date or Unix seconds"),
        ("a,b,1,45306\n", "day number"),
        ("who,whom,much\na,b,1\n", "line 1: .* name the columns i,j,v"),
        ("i,j,v,weight\na,b,1,2\n", "two columns"),
        (b"a,b,1\nb,\xe9,1\n", "line 2: .* --encoding"),
        ("# nothing\n", "no ratings"),
    ],
)
def test_an_ambiguous_or_broken_file_gives_the_line_and_the_cause(computed, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        computed(content)


def test_openranks_example_with_pretrust(computed):
    rows = computed(
        "i,j,v\nek,sd,100\nvm,sd,100\nek,vm,75\n", "--damping", "0.5", pretrust="i,v\nek,50\nvm,100\n"
    )
    assert [(peer, round(float(value), 6)) for peer, value in rows[1:]] == [
        ("vm", 0.48062),
        ("sd", 0.302326),
        ("ek", 0.217054),
    ]


def test_pairs_keep_their_order_and_may_name_strangers(computed):
    rows = computed("a,b,2\nc,b,-1\n", "--scheme", "sum", pairs="i,j\nnew,b\na,other\na,b\nnew,b\n")
    assert rows == [
        ["i", "j", "v"],
        ["new", "b", "1"],
        ["a", "other", "0"],
        ["a", "b", "1"],
        ["new", "b", "1"],
    ]


def test_an_id_that_looks_like_a_formula_stays_text(computed):
    assert {row[0] for row in computed("=1+1,@x,1\n-5,+y,1\n")[1:]} == {"'=1+1", "'@x", "-5", "'+y"}


def test_a_great_many_peers_need_no_square_matrix(computed):
    assert len(computed(lines([str(n), str(n + 1), "1"] for n in range(100_000)), "--as", "0")) == 100_002


@pytest.mark.parametrize(
    "flags",
    [
        ["attacks", "--attack", "polluters", "--scheme", "random"],
        ["turncoats", "--scheme", "dfr"],
        ["liars", "--scheme", "sum"],
        ["mediator", "--attackers", "0.2"],
        ["filters"],
    ],
    ids=lambda flags: flags[0],
)
def test_each_experiment_prints_and_plots(tmp_path, flags):
    shown = run("simulate", *flags, "--seeds", 1, "--plot", tmp_path / "plot.png").stdout
    assert shown.count("\n") > 3 and (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_attack_report_has_the_oracle():
    blind, oracle = json.loads(
        run("simulate", "attacks", "--attack", "polluters", "--scheme", "random", "--json").stdout
    )["rows"]
    assert (oracle["scheme"], oracle["attack"], oracle["attackers"]) == ("oracle", "polluters", 0.3)
    assert (blind["polluted"], oracle["polluted"]) == pytest.approx((0.335, 0.05), abs=0.01)
