"""What an `--exclude` pattern leaves out: all that git would ignore, and all that the user may have meant."""

import os
import subprocess
from pathlib import PurePosixPath

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from peerd.base.errors import InvalidInput
from peerd.share.exclusions import CLUTTER, Exclusions, checked_pattern

ROOT = "/home/me/Media [2020]/Music"
PRIVATE = {"private/a.txt", "private/sub/b.txt"}
FILES = {*PRIVATE, "deep/private/c.txt", "Album [Live]/d.flac", "IMG_1.JPG", "Cafe\u0301/e", "Été/f"}


def left_out(patterns, files=FILES, root=ROOT, name="Music (2)"):
    """Asks as the walker does: about each folder on the way down, and then about the file."""
    exclusions = Exclusions([checked_pattern(each) for each in patterns])

    def excludes(entry, is_folder):
        path = os.fsencode(f"{root}/{entry}")
        return exclusions.excluding(path, os.fsencode(root), name, is_folder=is_folder)

    return {
        file
        for file in files
        if excludes(file, False) or any(excludes(each, True) for each in PurePosixPath(file).parents[:-1])
    }


@pytest.mark.parametrize(
    ("expected", "patterns"),
    [
        (PRIVATE, [f"{ROOT}/private", f"{ROOT}/private/", f"{ROOT}//deep/../private/.", f"{ROOT}/priv*"]),
        (PRIVATE, ["~/Media [2020]/Music/private", "/home/*/Media*/Music/private", "/PRIVATE"]),
        (PRIVATE, ["Music/private", "Music (2)/private/", "/Music/private", "music/private/**"]),
        (PRIVATE, ["./private", "./Music/private", "Media [2020]/Music/private", "**/Music/private"]),
        (PRIVATE, [".\\private", "Music\\private\\", " Music/private "]),
        ({"private/sub/b.txt"}, ["private\\sub", "private\\sub\\*.txt", "Music/private/sub/b.txt"]),
        ({*PRIVATE, "deep/private/c.txt"}, ["private", "Private/", "private\\"]),
        ({"Album [Live]/d.flac"}, ["Album [Live]", f"{ROOT}/Album [Live]/*.flac", "album \\[live\\]"]),
        ({"IMG_1.JPG"}, ["*.jpg", "img_[0-9].jpg", f"{ROOT}/*.jpg", "Music/*.jpg"]),
        ({"Cafe\u0301/e"}, ["Café", "CAFÉ/", "caf?"]),
        ({"Été/f"}, ["E\u0301te\u0301", "été"]),
        (FILES, [ROOT, f"{ROOT}/", "/home/me", "~/", "Music", "Music (2)/", ".", "./", "me/Media [2020]"]),
        (set(), ["home", "me/*", "M*", "/home/you", f"{ROOT}al", "Films/private", "IMG_1.JPG/", "/sub"]),
    ],
)
def test_a_pattern_typed_the_natural_way_excludes(monkeypatch, expected, patterns):
    monkeypatch.setenv("HOME", "/home/me")
    assert {each: left_out([each]) for each in patterns} == dict.fromkeys(patterns, expected)


def test_both_readings_are_excluded():
    files = {"private/a", "Music/private/b", "Music/c", "Take [1]", "Take 1", "Take 2", "Tour [2021-01]"}
    assert left_out(["Music/private", "Take [1]", "Tour [2021-01]"], files) == files - {"Music/c", "Take 2"}


def test_a_path_through_a_link_excludes_even_after_the_link_is_gone(tmp_path, monkeypatch):
    (root := tmp_path.resolve() / "disk [1]/Music").mkdir(parents=True)
    (link := tmp_path / "tunes").symlink_to(root)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    remembered = [checked_pattern(each) for each in (f"{link}/private/", f"{link}/priv*", "../tunes/private")]
    link.unlink()
    assert [left_out([each], root=root) for each in remembered] == [PRIVATE] * 3


@pytest.mark.skipif(not os.path.islink("/lib"), reason="needs a link at the top of the file system")
def test_a_link_at_the_top_of_the_file_system_is_read_both_ways():
    assert left_out(["/lib/a"], {"lib/a", "a"}) == {"lib/a"}
    assert left_out(["/lib/Music/private"], root=os.path.realpath("/lib/Music")) == PRIVATE


@pytest.mark.parametrize(
    "back", ["!*.jpg", "!Music/IMG_1.JPG", f"!{ROOT}/IMG_1.JPG", "!./IMG_1.JPG", "!Café"]
)
def test_taking_back_has_no_second_reading(back):
    assert left_out(["/*", back]) == FILES


@pytest.mark.guard("a pattern that names the share excludes all of it")
def test_only_what_is_taken_back_is_shared_unless_the_share_itself_is_excluded():
    assert left_out(["*", "!*/", "!*.flac"]) == FILES - {"Album [Live]/d.flac"}
    assert left_out([ROOT, "!*"]) == FILES


def test_the_answer_is_the_pattern_that_decides():
    def answer(patterns, name):
        return Exclusions(patterns).excluding(f"/s/{name}".encode(), b"/s", "s", is_folder=False)

    assert [answer([], each.replace("*", "x").swapcase()) for each in CLUTTER] == list(CLUTTER)
    assert answer(["a*", "*.part", "b*"], "a.part") == "*.part"
    assert answer(["!*.part"], "a.part") is None
    assert answer(["#1"], "#1") == "#1"


@pytest.mark.parametrize("pattern", ["", " ", "!", "/", "\\", "![a", "*.[ch", "[z-a]", "!a\\", "/a\0"])
def test_a_pattern_that_can_match_nothing_is_refused(pattern):
    with pytest.raises(InvalidInput, match=r"names nothing|left open"):
        checked_pattern(pattern)


@pytest.fixture(scope="module")
def ignored_by_git(tmp_path_factory):
    """A function that gives what git ignores of `TREE`."""
    folder = tmp_path_factory.mktemp("repository")
    environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
    subprocess.run(["git", "init", "-q"], cwd=folder, env=environment, check=True)
    for file in TREE:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).touch()

    def ask(patterns):
        (folder / ".gitignore").write_bytes("\n".join(patterns).encode())
        words = ["git", "-c", "core.ignoreCase=false", "check-ignore", "-z", "--stdin"]
        said = subprocess.run(
            words, input="\0".join(TREE).encode(), cwd=folder, env=environment, capture_output=True
        )
        assert not said.stderr
        return set(said.stdout.decode().split("\0")[:-1])

    return ask


PLAIN = [f"{folder}{name}" for folder in ("", "a/", "b/", "a/a/", "a/b/") for name in ("c", "ab", "a.flac")]
PLAIN += ["b/a", "a/b/b", "d.flac/c"]
TREE = [*PLAIN, "A", "é", "a/é", "[a]", "a ", "*", "-", "]", "1", "x\ny/c", "b/\\", "^"]


def pattern_lists(segments, signs=("", "!")):
    paths = st.lists(segments, min_size=1, max_size=3).map("/".join)
    slash = st.sampled_from(["", "", "/"])
    return st.lists(st.tuples(st.sampled_from(signs), slash, paths, slash).map("".join), max_size=4)


def is_accepted(pattern):
    try:
        return checked_pattern(pattern) == pattern
    except InvalidInput:
        return False


plain_segments = st.sampled_from(["a", "b", "c", "*", "**", "?", "a*", "*b", "*.flac", "[ab]", "[!a]"])
odd_pieces = [*"aAbé*?[]!^-\\ ", "[:alpha:]", "[[:digit:]]", "[[:punct:]]", "[a-c]", "[c-a]", "[]-a]", "??"]
odd_segments = plain_segments | st.lists(st.sampled_from(odd_pieces), min_size=1, max_size=5).map(
    lambda pieces: "".join(pieces).replace("**", "*")  # git before 2.52 misreads `a**/b`
)
against_git = settings(max_examples=150, deadline=None)


@against_git
@given(pattern_lists(plain_segments))
@example(["*", "!*/", "!*.flac"])
@example(["/*", "!/a", "/a/*", "!/a/b"])
@example(["a/**", "!a/b/", "!**/c"])
def test_patterns_with_one_reading_agree_with_git(ignored_by_git, patterns):
    assert left_out(patterns, PLAIN) == ignored_by_git(patterns) & set(PLAIN)


@against_git
@given(pattern_lists(odd_segments))
def test_all_that_git_ignores_is_excluded(ignored_by_git, patterns):
    patterns = list(filter(is_accepted, patterns))
    assert left_out(patterns, TREE) >= ignored_by_git(patterns)


@against_git
@given(pattern_lists(odd_segments, signs=["!"]))
def test_taking_back_agrees_with_git(ignored_by_git, patterns):
    patterns = ["*", "!a/", *filter(is_accepted, patterns)]
    assert left_out(patterns, TREE) == ignored_by_git(patterns)
