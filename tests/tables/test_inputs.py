"""Ordinary files that are easy to misread, and what `compute` says of them."""

import contextlib
from pathlib import Path

import pytest
from click.testing import CliRunner

from peerd.base.errors import InvalidInput
from peerd.cli.compute import compute

INPUTS = Path(__file__).parents[1] / "data/inputs"
TIMED = "i,j,v,time\na,b,5,{}\n{}a,c,5,{}\n"


def invoke(words, text=None):
    with contextlib.chdir(INPUTS):
        return CliRunner().invoke(compute, words.split(), input=text, catch_exceptions=False)


@pytest.mark.parametrize(
    ("words", "plain_words", "plain", "said"),
    [
        (
            "created_at.csv --as a",
            "- --as a",
            TIMED.format("2020-01-01", "c,b,1,2020-01-01\n", "2024-01-01"),
            "time is column 4",
        ),
        ("ms-times.csv --as a", "- --as a", TIMED.format(1577836800, "", 1704067200), "milliseconds"),
        ("header-id1.csv", "-", "1,2,1\n2,1,1", "taken by position"),
        ("header-source_id.txt", "-", "1,2,0.8\n2,1,1", "rated is column 2 'target_id'"),
        (
            "pandas-012-header.csv",
            "-",
            "i,j,v\n11,12,3\n12,13,1\n13,11,2\n11,13,1",
            "warning: line 1: '0,1,2' is taken as a header",
        ),
        ("mixed-spellings.csv", "-", "0xAbC1,0xdef2,3\n0xDEF2,0xabc1,1", "'0xabc1' and '0xAbC1'"),
        ("float-ids.csv", "-", "1,2.0,3\n2,1.0,1", "'1' and '1.0'"),
        ("konect-sym.txt", "-", "1,2,1\n2,1,1\n1,3,1\n3,1,1", "both ways"),
        ("networkx.edgelist", "-", "a,b,3\nb,c,1\na,c,1", "value is column 3 'weight'"),
        ("two-columns.txt", "-", "0,1,1\n1,2,1\n2,0,1", "each row counts +1"),
        ("multiline-comment.csv", "-", "a,b,3\nb,a,1", "column 4 'comment' is ignored"),
        ("ratings.csv.gz", "ratings.csv", None, "4 rows used; 1 header line skipped"),
        (
            "ratings.csv --pretrust pretrust-peer_id.csv",
            "ratings.csv --pretrust -",
            "a,50\nb,100",
            "'peer_id'",
        ),
        (
            "ratings.csv --pretrust pretrust-total-row.csv",
            "ratings.csv --pretrust -",
            "a,1\nb,1",
            "1 total",
        ),
        (
            "ratings.csv --pairs pairs-unknown-header.csv",
            "ratings.csv --pairs -",
            "a,b\nb,c",
            "warning: line 1: 'user,peer' is taken as a header",
        ),
    ],
)
def test_a_file_is_read_as_its_plain_twin_and_says_how(words, plain_words, plain, said):
    done = invoke(words)
    assert done.stdout == invoke(plain_words, plain).stdout and said in done.stderr


@pytest.mark.parametrize(
    "header",
    [
        "order,buyer,seller,points",
        "n,buyer,to,points",
        "#,buyer,seller,points",
        '"#",from,to,v',
        "id,x,y",
        "#,x,y",
        "",
    ],
)
def test_row_numbers_are_no_peers_under_any_heading(header):
    rows = [["1", "a", "b", "3"], ["2", "b", "c", "1"], ["3", "a", "c", "2"]]
    rows = [row[: header.count(",") + 1 if header else None] for row in rows]
    done = invoke("-", header + "".join(f"\n{','.join(row)}" for row in rows))
    assert done.stdout == invoke("-", "\n".join(",".join(row[1:]) for row in rows)).stdout
    assert "looks like a row" not in done.stderr


@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_hash_heads_the_row_numbers_of_numbered_peers(separator):
    text = "#,buyer,seller,points\n1,7,8,3\n2,8,9,1\n".replace(",", separator)
    assert invoke("-", text).stdout == invoke("-", "7,8,3\n8,9,1").stdout


@pytest.mark.parametrize("text", ["# our ratings\n1 2 3\n2 3 1\n", "wer,wen,v,note\n1,2,3,ok\n2,3,1,ok\n"])
def test_raters_that_happen_to_count_up_stay_raters(text):
    assert invoke("-", text).stdout == invoke("-", "1,2,3\n2,3,1").stdout


@pytest.mark.parametrize(
    "text",
    [
        "from/to,a,b\na,0,1\nb,1,0\n",
        ",0,1,2\n0,0,3,1\n1,0,0,1\n2,0,0,0\n",
        "buyer;shop;stall\nann;1;2\nbo;3;\n",
        ",i,j,v\ni,0,3,1\nj,0,0,1\nv,0,0,0\n",
        "0 3 1\n0 0 1\n0 0 0\n",
    ],
)
@pytest.mark.guard("a matrix is no list of ratings")
def test_a_matrix_is_not_read_as_rows(text):
    with pytest.raises(InvalidInput, match="looks like a matrix"):
        invoke("-", text)


def test_networkxs_edge_list_may_lack_weights_and_have_other_attributes():
    text = "# made by networkx\na b {}\nb c {'weight': np.float64(2.5), 'colour': 'dark red'}\nb a {}\n"
    assert invoke("-", text).stdout == invoke("-", "a,b,1\nb,c,2.5\nb,a,1").stdout


def test_an_id_may_begin_like_a_comment():
    assert "\n#music,0.3585" in invoke("hash-names.csv").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            "ratings.csv --pretrust pretrust-unknown-peers.csv",
            "no rating names 'A', 'B' .did you mean 'a', 'b'",
        ),
        ("ratings.xlsx", "spreadsheet.* save it as CSV"),
        ("secret-binary.bin", "binary data"),
        ("matrix.csv", "line 1: this looks like a matrix"),
        ("impossible-time.csv", "line 2: the time '2024-01-31 19:00 am' is no valid date"),
        ("short-years.csv", "line 2: the date '24.01.31' can be read in more than one order"),
    ],
)
@pytest.mark.guard("an ambiguous date is refused")
def test_a_file_that_cannot_be_meant_is_refused(words, cause):
    with pytest.raises(InvalidInput, match=cause):
        invoke(words)


@pytest.mark.parametrize(
    ("words", "text", "warning"),
    [
        ("-", "a,b,1\n#b,c,1\n", "line 2: it looks like a row"),
        ("-", "0 1 2\n1 2 1\n", "line 1: '0 1 2' is taken as a row"),
        (
            "-",
            "a,NULL,1\nb,1.23457E+17,1\n",
            "these count as peers, but may stand for a missing or a rounded",
        ),
        ("-", "Wer,Wen\na,b\nb,a\n", "line 1: 'Wer,Wen' is taken as a row"),
        ("ratings.csv --as A", None, "no rating names 'A' (did you mean 'a'?)"),
        ("ratings.csv --pairs -", "a,b\nB,c\n", "no rating names 'B' (did you mean 'b'?)"),
    ],
)
def test_what_may_be_a_misreading_gets_a_warning(words, text, warning):
    assert f"warning: {warning}" in invoke(words, text).stderr


@pytest.mark.parametrize("text", ["i,j,v\na,b,1\n", "user1,user2\nuser2,user3\n", "1 2\t1\t1700000000\n"])
def test_a_plain_file_gets_no_warning(text):
    assert (
        "warning" not in (said := invoke("-", text).stderr) and "header line" * text.startswith("i") in said
    )


def test_a_list_of_peers_serves_as_pretrust():
    assert (
        invoke("ratings.csv --pretrust -", "peer\na\nb\n").stdout
        == invoke("ratings.csv --pretrust -", "a,1\nb,1").stdout
    )
