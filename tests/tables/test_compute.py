"""`peerd compute`, and the files that people bring to it."""

import bz2
import csv
import gzip
import io
import lzma
import subprocess
import zipfile
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from peerd.base.errors import InvalidInput
from peerd.cli.compute import compute
from tests.support.processes import PEERD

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


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ratings.csv", text)
    return packed.getvalue()


def timed_as(spell):
    return lines([*row[:3], spell(datetime.fromtimestamp(int(row[3]), UTC))] for row in ROWS)


VARIANTS = {
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "old Mac": CLEAN.replace("\n", "\r"),
    "header in German": "Von;An;Wert;Datum\n" + lines(ROWS, ";"),
    "header of words": "ratedAt,ToUserID,rated_by,Rating (1-5)\n"
    + lines([row[3], row[1], row[0], row[2]] for row in ROWS),
    "header in a comment": "# target,source,value,time\n" + lines([row[1], row[0], *row[2:]] for row in ROWS),
    "row numbers": "id,buyer,seller,points,closed\n" + lines([str(n), *row] for n, row in enumerate(ROWS)),
    "pandas' index": ",0,1,2,3\n" + lines([str(n), *row] for n, row in enumerate(ROWS)),
    "R's row names": '"i" "j" "v" "time"\n'
    + lines(([f'"{cell}"' for cell in (n, *row)] for n, row in enumerate(ROWS, 1)), " "),
    "Markdown": "```\n| i | j | v | t |\n|---|---|--:|---|\n"
    + lines((["", *row, ""] for row in ROWS), " | ")
    + "```",
    "joined files": "i,j,v,t\n" + lines(ROWS[:2]) + "\ufeffi,j,v,t\n" + lines(ROWS[2:]),
    "total": CLEAN + "Total,,5.5,\n",
    "a row commented out": CLEAN + "#cy,bö,7,1700000000\n",
    "remarks": lines([*row, '"one, ""two""\n# three\n\nfour"'] for row in ROWS),
    "a quote within a remark": lines([*row, 'a 5" disk'] for row in ROWS),
    "semicolons within remarks": lines([*row, "fast;cheap"] for row in ROWS),
    "networkx": lines([f"{i},{j}", str({"weight": float(v), "time": int(t)})] for i, j, v, t in ROWS),
    "dates under a foreign heading": "i,j,v,Datum\n" + lines([*row[:3], DATES[row[3]]] for row in ROWS),
    "as JavaScript": timed_as(lambda time: f"{time + timedelta(hours=2):%a %b %d %Y %H:%M:%S} GMT+0200"),
    "as Excel": timed_as(lambda time: f"{time:%d-%b-%y %H:%M:%S}"),
    "UTF-32": CLEAN.encode("utf-32"),
    "accountant's": CLEAN.replace("-1", "(1)").replace("1.5", "150%"),
    "nanoseconds": timed_as(lambda time: f"{time.timestamp():.0f}000000000"),
    "month first": timed_as(lambda time: f"{time:%m/%d/%Y %I:%M:%S %p}"),
    "day first": timed_as(lambda time: f"{time:%d.%m.%Y %H:%M:%S}"),
    "as in mail": timed_as(lambda time: f'"{time + timedelta(hours=2):%a, %d %b %Y %H:%M:%S} +0200"'),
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
        ("a,b,1,1700000000\nb,a,1,1700000000000\n", "line 2: .* not in seconds"),
        ("a,b,1,13/01/2024\nb,a,1,01/13/2024\n", "line 2: .* another order"),
        ("a,b,1,2024-01-01\nb,a,1,\n", "line 2: the time is missing"),
        ("a,b,1,20240131120000\n", "date or Unix seconds"),
        ("a,b,1,20240131\n", "date or Unix seconds"),
        ("a,b,1,45306\n", "day number"),
        ("a,b,lots\nb,a,1\n", "line 1: the value 'lots' is not a number"),
        ("a,b\nb,c,1\nc,a,1\n", "line 1: 'a,b' may be a row that is damaged"),
        ("x,y,1\ni,j,v\nb,a,1\n", "line 1: 'x,y,1' may be a row that is damaged or misplaced"),
        ('i,j,v,note\na,b,1,"big\nb,a,1,5 inch"\n', "line 2: a quote is opened"),
        ('a b\nb "c\nc a\n', "line 2: a quote is opened"),
        ("a;b;1.250\nb;a;3\n", "line 1: .* decimals or thousands"),
        ("a,b,1,5\nb,a,2,25\n", "line 1: '5' may be a column, or decimals"),
        ("1 2 1082040961\n2 1 1082155839\n", "line 1: .* a value or a Unix time"),
        ("n,buyer,seller,v\n1,a,b,3\n2,c,d,1\n", "line 1: column 1 'n' may name peers, or only number"),
        ("% bip positive\n1 1 3\n2 1 1\n", "`bip`"),
        ("a,b,1,2023\nb,a,1,2024\n", "line 1: .* date or Unix seconds"),
        ("a,b,1,2024-01-01\nb,a,1,2204-01-01\n", "line 2: .* not before 2100"),
        ("a,b,1,31/01/24\n", "line 1: .* more than one order"),
        ("a,b,1,2024-01-31 10:00 IST\n", "line 1: .* its zone is unclear"),
        ("a,b,1,2024-01-31 10:61\n", "line 1: .* no valid date"),
        ("a,b,1,2024-01-31\nb,a,1,Jan 31\n", "line 2: .* no valid date"),
        ("a,b,1,2024-01-31\nb,a,1,45306\n", "line 2: .* no valid date"),
        ("a b {'weight': open('x')}\n", "line 1: cannot read"),
        pytest.param("# title\n" * 10_000 + "a,b,1\n", "first 10,000 lines", id="only comments"),
        ("from,to,price,amount\na,b,1,2\n", "line 1: .* which column is the value"),
        ("from,to,outcome\na,b,scam\n", "line 1: .* which column is the value"),
        ("a,b,1,2,3\n", "line 1: it has 5 columns and no header"),
        ('[{"i": "a", "j": "b", "v": 1}]', "JSON"),
        ("<!DOCTYPE html>\n<p>Not found", "web page"),
        (gzip.compress(b"a,b,1\n" * 99, mtime=0)[:-9], "cut short"),
        ("i,j,v,weight\na,b,1,2\n", "two columns"),
        (b"a,b,1\nb,\xe9,1\n", "line 2: .* --encoding"),
        ("# nothing\n,\x1c\n", "no ratings"),
    ],
)
def test_an_ambiguous_or_broken_file_gives_the_line_and_the_cause(computed, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        computed(content)


def test_a_long_file_is_read_to_its_end_and_judged_as_a_whole(computed):
    remark = '"one\r\ntwo"'
    early = lines(([f"p{n}", "b", "1", "01/02/2024", remark] for n in range(12_000)), end="\r\n")
    late = "a,b,1,13/02/2024,\r\n"  # only this shows the order
    iso = (early + late).replace("01/02/2024", "2024-02-01").replace("13/02/2024", "2024-02-13")
    assert computed(early + late, "--as", "p1") == computed(iso, "--as", "p1")
    with pytest.raises(InvalidInput, match="line 24002: the value 'x'"):
        computed(early + late + "a,b,x,13/02/2024,\r\n")
    with pytest.raises(InvalidInput, match=r"line 24001: .* not UTF-8"):
        computed(early.encode() + b"\xe9")


@pytest.mark.parametrize(
    "columns", ["rater=Who,rated=whom,value=4,time=1", "who,whom,price,closed", "time,j,i,v,-", "3,2,4,1"]
)
def test_the_columns_can_be_named(computed, columns):
    text = "closed,whom,who,price,v\n" + lines([row[3], row[1], row[0], row[2], "9"] for row in ROWS)
    assert computed(text, "--columns", columns, "--as", "cy") == computed(CLEAN, "--as", "cy")


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("i,j,stars", "no one column 'stars'; it has 'i'"),
        ("1,1,3", "a column each"),
        ("1,2,9", "only 4"),
        ("x=1", "'x'"),
    ],
)
def test_wrong_columns_are_named(computed, columns, cause):
    with pytest.raises(InvalidInput, match=cause):
        computed(CLEAN, "--columns", columns)


def test_a_guessed_time_that_is_ambiguous_stops_only_a_scheme_that_needs_it(computed):
    text = "i,j,v,created_at\na,b,1,01/02/2024\n"
    assert computed(text) == computed("a,b,1")
    with pytest.raises(InvalidInput, match=r"line 2: .* more than one order"):
        computed(text, "--as", "a")


@pytest.mark.guard("a bomb is given up")
def test_a_compressed_file_is_refused_at_its_limit_before_any_row_is_read(computed):
    bomb = gzip.compress(b"a,b,x\n" * (1 << 20)) * 6
    with pytest.raises(InvalidInput, match="unpacks to more than 32 MiB"):
        computed(bomb)


def test_a_compressed_pipe_is_read_within_the_same_limit():
    def piped(data):
        return subprocess.run([*PEERD, "compute", "-"], input=data, capture_output=True)

    assert piped(gzip.compress(b"a,b,1\n")).stdout.startswith(b"i,v\nb,0.649")
    assert b"unpacks to more than 32 MiB" in piped(gzip.compress(b"a,b,x\n" * (1 << 20)) * 6).stderr


def test_a_file_that_a_browser_unpacked_may_keep_its_name(tmp_path):
    (path := tmp_path / "ratings.csv.gz").write_text("a,b,1\n")
    assert CliRunner().invoke(compute, [str(path)]).stdout.startswith("i,v\nb,0.649")


def test_an_endless_device_is_refused():
    limited = ["sh", "-c", 'ulimit -v 2000000; OPENBLAS_NUM_THREADS=1 exec "$@"', "sh"]
    done = subprocess.run([*limited, *PEERD, "compute", "/dev/zero"], capture_output=True, text=True)
    assert "a line of over" in done.stderr


def test_a_legacy_code_page_is_read_when_it_is_named(computed):
    assert computed(CLEAN.encode("cp1252"), "--encoding", "cp1252") == computed(CLEAN)


@pytest.mark.guard("a line has an end")
def test_a_line_without_end_is_refused(computed):
    with pytest.raises(InvalidInput, match="a line of over"):
        computed("a,b,1\n" + "x" * (2 << 20))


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


def test_an_empty_list_of_pairs_has_an_empty_result(computed):
    assert computed("a,b,1", pairs="i,j\n") == computed("a,b,1", pairs="") == [["i", "j", "v"]]


def test_an_id_that_looks_like_a_formula_stays_text(computed):
    assert {row[0] for row in computed("=1+1,@x,1\n-5,+y,1\n")[1:]} == {"'=1+1", "'@x", "-5", "'+y"}


def test_a_great_many_peers_need_no_square_matrix(computed):
    assert len(computed(lines([str(n), str(n + 1), "1"] for n in range(100_000)), "--as", "0")) == 100_002
