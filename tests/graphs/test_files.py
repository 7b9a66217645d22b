"""`peerd graph import` and `export`, and the manual's page."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

from peerd.base.errors import InvalidInput
from peerd.cli.main import peerd
from peerd.tables.exports import write_export
from peerd.tables.ratings import parse_import
from peerd.tables.report import TableReport
from tests.support.graphs import ODD_IDS
from tests.support.ports import reserved_address
from tests.support.reference import DOCS
from tests.support.waiting import wait_until

TEXTS = st.text(min_size=1) | st.text("'\\x0a\n =;e1#", min_size=1)


@pytest.fixture
def graph(processes):
    """`peerd graph`, in this process, with a daemon."""
    peer = processes.peer("--listen", "off")

    def command(*words):
        arguments = ["graph", *map(str, words), "--home", str(peer.home)]
        return CliRunner().invoke(peerd, arguments, catch_exceptions=False).stdout

    command.peer, command.json = peer, lambda *words: json.loads(command(*words, "--json"))
    return command


def computed(*words):
    done = CliRunner().invoke(peerd, ["compute", *map(str, words), "--json"], catch_exceptions=False)
    return {each["i"]: each["v"] for each in json.loads(done.stdout)["items"]}


@settings(max_examples=40)
@given(TEXTS, TEXTS, TEXTS)
@example("'=a", "=a", "''=a")
def test_any_text_comes_back_from_an_export(key, rater, rated):
    rating = {"key": key, "rater": rater, "rated": rated, "value": 1, "time": 1e9}
    write_export(out := io.StringIO(), [rating], None)
    found = parse_import(io.StringIO(out.getvalue()), TableReport(), None, None, None)
    peers = found.ratings.peers
    assert (found.keys, peers[found.ratings.rater[0]], peers[found.ratings.rated[0]]) == ([key], rater, rated)


@pytest.mark.guard("an exported id stays text")
def test_an_export_gives_back_every_rating_and_holds_no_formula(graph, tmp_path):
    times = [0, -86_400.5, 45_000, 20_240_131, 1_700_000_000.123456789]
    items = [
        {"key": text, "rater": text, "rated": ODD_IDS[n - 1], "value": n % 9 / 2 + 1, "time": times[n % 5]}
        for n, text in enumerate(ODD_IDS)
    ]
    for name in ("shop", "copy"):
        graph("create", name, "--scale", "1..5")
    graph.peer.api("POST", "/v1/graphs/shop/ratings", {"items": items})
    (file := tmp_path / "shop.csv").write_text(graph("export", "shop"))
    cells = [cell for row in csv.reader(file.read_text().splitlines()) for cell in row[:3]]
    assert all(cell.isprintable() and cell[0] not in "=+-@ " and ";" not in cell for cell in cells)
    assert {"'007", "'1e5", "'SEPT2", "'TRUE", "'1234567890123456789", "42", "Zoë"} <= set(cells)
    assert graph.json("import", "copy", file)["added"] == len(items)
    assert graph.json("export", "copy")["items"] == items
    scores = {each["id"]: each["score"] for each in graph.json("trust", "shop", "--as", "42")["items"]}
    assert computed(file, "--as", "42") == pytest.approx(scores)
    assert graph.json("trust", "shop", "..")["id"] == ".."
    graph("create", "counts")
    graph("import", "counts", file)
    assert graph.json("trust", "counts")["items"] == graph.json("trust", "shop")["items"]


def test_an_import_counts_as_compute_does_and_only_once(graph, tmp_path):
    rows = [
        "ann;bob;5",
        "ann;bob;5",
        "bob;'t Hooft;1",
        "cy;cy;4",
        *(f"u{n};u{n // 3};4" for n in range(1200)),
    ]
    (file := tmp_path / "a.csv").write_text("\n".join(["Reviews", "from;to;stars", *rows]))
    graph("create", "shop")
    assert graph.json("import", "shop", file)["added"] == 1204
    file.write_text("\n".join(["from;to;stars", *reversed(rows)]))
    assert graph.json("import", "shop", file) == {"added": 0, "corrected": 0, "unchanged": 1204}
    scores = {each["id"]: each["score"] for each in graph.json("trust", "shop", "--as", "ann")["items"]}
    assert scores == pytest.approx(computed(file, "--as", "ann"), abs=1e-12)


def test_a_column_can_give_the_keys(graph, tmp_path):
    graph("create", "shop", "--scale", "1..5")
    for stars in (5, 2):
        (file := tmp_path / "a.csv").write_text(f"order,from,to,rating\n17,ann,bob,{stars}\n")
        graph("import", "shop", file, "--key", "order")
    assert [(each["key"], each["value"]) for each in graph.json("export", "shop")["items"]] == [("17", 2)]


def test_a_file_with_one_bad_row_stores_nothing(graph, tmp_path):
    graph("create", "shop", "--scale", "1..5")
    above = ["key,rater,rated,value,time", *(f"k{n},a,b,5,2024-01-01" for n in range(1500))]
    for last, cause in [
        ("x,a,b,6,2024-01-01", "line 1502: the value '6' is outside"),
        (f"x,a,{'b' * 257},5,2024-01-01", "line 1502: an id is over 256"),
        ("x,a,b,5,2099-01-01", "line 1502: the time lies in the future"),
        ("k0,a,b,5,2024-01-01", "line 2: the key 'k0' comes again"),
    ]:
        (file := tmp_path / "a.csv").write_text("\n".join([*above, last]))
        with pytest.raises(InvalidInput, match=cause):
            graph("import", "shop", file)
    assert graph.json("list")["items"][0]["ratings"] == 0


def test_the_manuals_page_runs_as_typed(tmp_path, request):
    """Only the API's port differs. In the page's outputs, `…` stands for any text."""
    address = reserved_address(stack := ExitStack())
    request.addfinalizer(stack.close)
    page = (DOCS / "graphs.md").read_text().replace("127.0.0.1:7401", address)
    (_, start), *blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    script, expected = "set -e\n", ""
    for kind, text in blocks:
        if kind == "console":
            for command, output in re.findall(r"^\$ (.*\n(?: {4}.*\n)*)((?:[^$].*\n)*)", text, re.MULTILINE):
                script, expected = f"{script}{command}echo\n", expected + output
        elif kind == "text":
            expected += text
        else:
            script += text if kind == "sh" else f"python <<'END'\n{text}END\n"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "PEERD_HOME": str(tmp_path / "home"), "PEERD_API": address}
    with subprocess.Popen(start.split(), env=env) as daemon:
        try:
            wait_until((tmp_path / "home/api.json").exists)
            done = subprocess.run(["sh", "-c", script], env=env, cwd=tmp_path, capture_output=True, text=True)
        finally:
            daemon.terminate()
    assert done.returncode == 0, done.stderr
    pattern = ".*?".join(map(re.escape, " ".join(expected.split()).split("…")))
    assert re.fullmatch(pattern, " ".join(done.stdout.split())), done.stdout
