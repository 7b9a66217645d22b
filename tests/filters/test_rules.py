"""Matching, lists and roles, without a network."""

import pytest

from peerd.base import limits
from peerd.base.errors import InvalidInput
from peerd.base.textfile import read_text
from peerd.filters.lists import FilterEntry, format_list, parse_list
from peerd.filters.matching import Origin, SharedFilter, Voice, screen
from peerd.filters.roles import Roles
from peerd.filters.rules import Content, Rule, RuleSet
from peerd.lab.simulation import filters as experiment
from peerd.protocol.rules import pack_rules, unpack_rules

HASH, OTHER, PEER = "ab" * 32, "cd" * 32, "a" * 52
FILE = Content("setup tool.exe", HASH, 1000, PEER)
NOTHING = RuleSet()


def shared(rule, *authors):
    return SharedFilter((Origin(author, "x"), [rule]) for author in authors)


@pytest.mark.parametrize(
    ("rule", "matches"),
    [
        (Rule(sha256=HASH.upper()), True),
        (Rule(name="*.EXE"), True),
        (Rule(name="setup"), False),
        (Rule(keyword="Ｔｏｏｌ"), True),
        (Rule(keyword="t..l"), False),
        (Rule(min_size=1000, max_size=1000), True),
        (Rule(max_size=0), False),
        (Rule(peer=PEER), True),
        (Rule(name="*.exe", min_size=1001), False),
    ],
)
def test_all_of_a_rules_conditions_must_hold(rule, matches):
    assert rule.checked().matches(FILE) is matches


@pytest.mark.parametrize(
    "rule",
    [
        Rule(),
        Rule(sha256="abc"),
        Rule(name=" "),
        Rule(keyword="x" * 300),
        Rule(min_size=2, max_size=1),
        Rule(peer="me"),
    ],
)
def test_an_unusable_rule_is_refused(rule):
    with pytest.raises(InvalidInput):
        rule.checked()


def test_a_pattern_that_would_backtrack_for_ages_just_fails_to_match():
    assert not Rule(name="*a" * 120 + "b").checked().matches(FILE._replace(name="a" * 255))


def test_the_papers_order():
    rule, voices = Rule(HASH), {"author": Voice.HEARD}
    ours, theirs = RuleSet([rule]), shared(rule, "author")
    assert screen(FILE, NOTHING, ours, theirs, voices).origin == ("author", "x")
    assert screen(FILE, ours, NOTHING, theirs, voices) is None
    assert screen(FILE, NOTHING, ours, SharedFilter(), voices).is_news
    assert not screen(FILE, ours, ours, theirs, voices).is_news


@pytest.mark.parametrize(
    ("rule", "voices", "in_force"),
    [
        (Rule(HASH), [Voice.HEARD], True),
        (Rule(HASH), [Voice.NONE] * 50, False),
        (Rule(name="*"), [Voice.PROVEN], False),
        (Rule(name="*"), [Voice.PROVEN, Voice.PROVEN, *[Voice.HEARD] * 50], False),
        (Rule(name="*"), [Voice.PROVEN] * 3, True),
        (Rule(name="*"), [Voice.NAMED], True),
    ],
)
def test_whose_shared_rules_count(rule, voices, in_force):
    authors = {str(number): voice for number, voice in enumerate(voices)}
    assert bool(shared(rule, *authors).hit(FILE, authors)) is in_force


def test_one_author_in_many_clusters_is_no_quorum():
    everywhere = SharedFilter((Origin("author", cluster), [Rule(name="*")]) for cluster in "xyz")
    assert everywhere.hit(FILE, {"author": Voice.PROVEN}) is None


def test_an_author_shares_a_bounded_number_of_rules():
    rules = [Rule(f"{number:064x}") for number in range(3000)] + [
        Rule(keyword=f"w{number}") for number in range(100)
    ]
    assert len(unpack_rules(pack_rules(rules))) == limits.RULES_PER_AUTHOR + limits.BROAD_RULES_PER_AUTHOR


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_lists_are_read_as_people_save_them(tmp_path, encoding):
    lines = [
        "# blocked",
        f"{HASH.upper()}  setup tool.exe",
        "",
        f"{OTHER}:1000:Win.Trojan.X",
        f"SHA256 (a) = {HASH}",
        "*.ÉXE  # why",
    ]
    (path := tmp_path / "list").write_bytes("\r\n".join(lines).encode(encoding))
    entries, unusable = parse_list(read_text(path))
    assert (entries, unusable) == (
        [
            FilterEntry(Rule(HASH)),
            FilterEntry(Rule(OTHER)),
            FilterEntry(Rule(HASH)),
            FilterEntry(Rule(name="*.éxe")),
        ],
        [],
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("0" * 32 + ":68:Eicar", "32 hex digits"),
        (HASH[:-1], "63 hex digits"),
        (HASH[:-1] + "z  file.exe", "not hex"),
        (f"file.exe,{HASH}", "must come first"),
        ("My block list", "neither"),
        ("build/*.o", "no folders"),
        ('{"size": 1}', "not a field"),
    ],
)
def test_an_unusable_line_is_reported_with_its_number(line, cause):
    entries, [(number, found)] = parse_list(f"*.exe\n\n{line}\n")
    assert len(entries) == 1 and number == 3 and cause in found


def test_roles_are_the_same_for_everyone_and_move_little():
    members = [f"peer{number}" for number in range(100)]
    roles = Roles("x", members)
    assert Roles("x", members[::-1]).members == roles.members and len(roles.relays) == 10
    assert sorted(child for peer in members for child in roles.children(peer)) == sorted(
        set(members) - {roles.leader}
    )
    assert Roles("x", set(members) - {roles.members[-1]}).relays == roles.relays
    assert Roles("x", set(members) - {roles.leader}).leader == roles.relays[0]


def test_in_the_experiment_more_sharing_means_fewer_infected():
    alone, one, every = (
        experiment.FilterTrial(sharing, seed=1, peers=300).run()["infected"] for sharing in experiment.SHARING
    )
    assert alone > one > every


@pytest.mark.parametrize(
    ("line", "blocked", "spared"),
    [
        (".exe", "setup.exe", "exe"),
        ("Song [Live].mp3", "Song [Live].mp3", "Song L.mp3"),
        ("disc[12].iso", "disc1.iso", "disc3.iso"),
        ("disc[12].iso", "disc[12].iso", "disc12.iso"),
        ("*.[ch]", "a.c", "a.o"),
        ("*.r[0-9][0-9]", "a.r01", "a.rar"),
        ("'*.scr'", "a.scr", "a.src"),
        ("Track #1.mp3", "track #1.mp3", "track"),
        ("backup.7z.001", "backup.7z.001", "backup.7z"),
        ('{ "keyword": "keygen?" }', "a keygen?.zip", "keygens"),
    ],
)
def test_a_line_blocks_what_its_writer_meant(line, blocked, spared):
    entries, unusable = parse_list(line)
    rules = RuleSet(entry.rule for entry in entries)
    hits = [bool(rules.matching(Content(name.lower(), HASH, 1, None))) for name in (blocked, spared)]
    assert (hits, unusable) == ([True, False], [])
    assert parse_list(format_list(entries)) == (entries, [])


@pytest.mark.parametrize(
    "line",
    [
        *(
            "[Blocklist]",
            "Checksums for release 1.2",
            "10.0.0.1",
            "0.0.0.0 ads.example.com",
            "Bad:1.2.3.4-1.2.3.9",
        ),
        *(
            "*.{exe,scr}",
            "*.exe;*.scr",
            "*.exe *.scr",
            r".*\.exe$",
            r"C:\setup.exe",
            "- *.exe",
            "*[Live]*",
            "[z-a]*",
        ),
    ],
)
def test_a_line_that_could_match_nothing_that_was_meant_is_reported(line):
    entries, [(number, _)] = parse_list(line)
    assert (entries, number) == ([], 1)
