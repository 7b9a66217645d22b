"""Paths in offers: searching them, browsing them, and hiding them."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mediator.store import schema
from peerd.base.text import fold
from peerd.base.words import plain
from peerd.protocol import listing, mediation, messages
from peerd.protocol.listing import Browse, FolderQuery
from peerd.protocol.messages import Query
from peerd.protocol.records import WORDS
from peerd.protocol.vocabulary import Vocabulary, may_have_words
from tests.support.albums import ALBUMS, small_files
from tests.support.mediated import logged_in
from tests.support.nodes import sha256, write_files
from tests.support.waiting import eventually

NAMES = {
    "Bjørk/Straße.ogg": "bjork strasse",
    "Łódź/Việt Nam.ogg": "lodz viet",
    "Ёлка/йод.ogg": "елка йод",
    "U2/ばら 東京物語.mkv": "u2 京 ばら",
    "Don’t Stop/100%_real.txt": "dont %_",
    "Mo\u0308tley/İstanbul.txt": "MÖTLEY istanbul",
}


async def found(peer, words, **narrowed):
    return [each["path"] for each in (await peer.api("GET", "/v1/search", q=words, **narrowed))["items"]]


async def level(peer, provider, folder="", limit=1000):
    items, after = [], ""
    while after is not None:
        page = await peer.api(
            "GET", f"/v1/peers/{provider.id[:8]}/files", folder=folder, limit=limit, after=after
        )
        items, after = items + page["items"], page["next"]
    return items


@pytest.mark.parametrize(
    ("text", "same", "other"),
    [
        ("Ærø ŐǼđħı", "aero oaedhi", ""),
        ("ß ẞ Ё", "ss ss е", ""),
        ("n’ʼ´`‘'", "n", ""),
        ("й", "й", "и"),
        ("ば", "ば", "は"),
    ],
)
def test_latin_marks_fold_away_and_others_stay(text, same, other):
    assert plain(text) == plain(same) != plain(other)


@settings(max_examples=40)
@given(st.text(min_size=1, max_size=30), st.data(), st.sampled_from([1, 1, 1, 2001]))
def test_a_vocabulary_never_hides_a_path_that_fits(path, data, files):
    start = data.draw(st.integers(0, len(path) - 1))
    words = path[start : data.draw(st.integers(start + 1, len(path)))]
    (vocabulary := Vocabulary.for_files(files)).add([path])
    if plain(words) in plain(path):
        assert may_have_words(vocabulary.shrunk().packed(), words)


async def test_words_are_found_anywhere_in_the_path_as_people_type_them(net, monkeypatch):
    monkeypatch.setattr("peerd.search.search._ASK_EVERYONE", 0)
    provider = await net.peer(ALBUMS | {name: name.encode() for name in NAMES})
    peer = await net.peer()
    await net.summarised()
    for name, words in NAMES.items():
        assert await found(peer, words) == [f"share/{name}"]
    assert await found(peer, "motorhead overkill .flac") == ["share/Motörhead/Overkill/01.flac"]
    assert (
        await found(peer, '"guns n\' roses"')
        == await found(peer, "ROSES/li")
        == ["share/Guns N’ Roses/Lies/01.flac"]
    )
    assert len(await found(peer, "*.flac")) == 4 and len(await found(peer, "*.mkv *.jpg")) == 2
    assert await found(peer, "orhea", ext=".FLAC", min_size=100) == [
        "share/Motörhead/Bomber/live/whole show.flac"
    ]
    assert await found(peer, "orhea", ext="txt,jpg", max_size=0) == ["share/Motörhead/empty.txt"]
    for words in ("иод", "はら", provider.folder.name, "1%l", "' OR ''='", "nothing like it"):
        assert await found(peer, words) == []
    assert await peer.node.groups.providers(Query(words="radiohead")) == []
    folders = [path.rpartition("/")[0] for path in await found(peer, "share")]
    assert [each for place, each in enumerate(folders) if each != folders[place - 1]] == list(
        dict.fromkeys(folders)
    )


async def test_matches_in_the_name_go_first(net):
    crowd = {f"café/{n}.txt": b"%d" % n for n in range(220)} | {f"a/cafe {n}": b"a%d" % n for n in range(220)}
    provider = await net.peer(crowd | {"z/café.ogg": b"meant", "noir/x": b"1", "z/noír.ogg": b"name"})
    caller, peer = await net.stranger(), await net.peer()
    offers = (await caller.call(provider, messages.SEARCH, Query(words="café"))).opened(
        provider.id, caller.identity
    )
    assert [each.name for each in offers if "café" in fold(each.name)] == [offers[0].name] == ["café.ogg"]
    assert await peer.fetch("café") == b"meant" and await peer.fetch("noir") == b"name"


async def test_a_name_that_means_several_files_at_one_provider_is_an_error_with_their_paths(net):
    await net.peer(ALBUMS | {"Motörhead/Bomber 2/01.flac": b"other"})
    peer = await net.peer()
    several = await peer.get("01.flac")
    assert several["code"] == "invalid" and several["reason"].count("/01.flac") == 4
    assert await peer.fetch("cover.jpg") == b"cover"
    assert await peer.fetch("overkill 01") == b"overkill"
    assert await peer.fetch("share/Motörhead/Bomber/01.flac") == b"dead men"


@pytest.mark.guard("only offered files are listed")
@pytest.mark.guard("only offered files make a folder")
@pytest.mark.guard("a blocked peer browses nothing")
async def test_browsing_goes_level_by_level_in_pages_and_shows_only_what_is_offered(net):
    files = ALBUMS | {"top.txt": b"1", "demos/secret.txt": b"2", "zz.txt": b"3"}
    other = await net.peer({"fetched": b"held back"})
    provider = await net.peer(files, exclude=["demos/"], downloads=net.folder / "peer-1/share/incoming")
    peer = await net.peer()
    await net.acquainted()
    await provider.fetch("fetched", other)
    await eventually(lambda: "fetched" in provider.indexed_names())
    size = sum(map(len, ALBUMS.values())) + 2
    assert await level(peer, provider) == [
        {
            "name": "share",
            "path": "share",
            "kind": "folder",
            "size": size,
            "files": 9,
            "sha256": None,
            "restricted": False,
        }
    ]
    for limit in (1, 2, 3, 1000):
        assert [each["name"] for each in await level(peer, provider, "share", limit)] == [
            "Guns N’ Roses",
            "Motörhead",
            "top.txt",
            "zz.txt",
        ]
    assert (await level(peer, provider, "SHARE/motorhead/overkill/"))[0] == {
        "name": "01.flac",
        "path": "share/Motörhead/Overkill/01.flac",
        "kind": "file",
        "size": 8,
        "files": None,
        "sha256": sha256(b"overkill"),
        "restricted": False,
    }
    for folder in ("share/demos", "share/incoming", "share/..", "..", str(provider.share)):
        assert (await peer.request("GET", f"/v1/peers/{provider.id}/files", folder=folder))[0] == 404
    caller = await net.stranger()
    for limit, listed in ((8, 8), (100, 9)):
        deep = await caller.call(provider, listing.BROWSE, Browse(folder="share", deep=True, limit=limit))
        assert b"fetched" not in deep.body and len(deep.opened(provider.id, caller.identity).files) == listed
    await provider.api("PUT", f"/v1/trust/{peer.id}/stance", {"stance": "blocked"})
    assert (await peer.request("GET", f"/v1/peers/{provider.id}/files"))[0] == 403


async def test_the_catalogue_follows_renames(net):
    provider, peer = await net.peer(ALBUMS), await net.peer()
    (provider.share / "Motörhead").rename(provider.share / "Hawkwind")

    async def renamed():
        return len(await found(peer, "hawkwind")) == 5 and not await found(peer, "motorhead")

    await eventually(renamed)
    assert [each["name"] for each in await level(peer, provider, "share")] == ["Guns N’ Roses", "Hawkwind"]


@pytest.mark.guard("hidden folders in offers")
@pytest.mark.guard("hidden folders in listings")
@pytest.mark.guard("hidden folders by their words")
async def test_hidden_folders_stay_out_of_matches_listings_the_vocabulary_and_the_mediator(net, mediator):
    provider = await net.peer({"Zyxwv/song.ogg": b"1", "Zyxwv/more.ogg": b"2"}, mediator=mediator.address)
    peer = await net.peer(mediator=mediator.address)
    (asker,) = await logged_in(net.stack, mediator, 1)

    async def leaks():
        rows = await mediator.service.database.run(
            lambda db: [
                db.execute(table.select()).all() for table in (schema.files, schema.terms, schema.ends)
            ]
        )
        vocabulary = provider.node.directory.records.read(provider.id, WORDS, bytes)
        return [
            bool(await found(peer, "zyxwv")),
            "Zyxwv"
            in str(await peer.search("song"))
            + str(await level(peer, provider, "", 1)).replace("share", "Zyxwv"),
            b"Zyxwv" in (await asker.call(provider, listing.FOLDERS, FolderQuery(words="zyxwv"))).body,
            bool(vocabulary) and may_have_words(vocabulary, "zyxwv"),
            "yxwv" in str(rows),
            bool(
                (
                    await asker.call(mediator, mediation.FIND, Query(words="YXW song", extensions=["ogg"]))
                ).providers
            ),
        ]

    async def becomes(shown):
        async def holds():
            return provider.node.mediator.files == 2 and await leaks() == [shown] * 6

        await net.acquainted()
        await eventually(holds)

    await becomes(True)
    await provider.restart(show_folders=False)
    await becomes(False)
    await provider.restart(show_folders=None)
    await becomes(False)
    assert [each["path"] for each in await level(peer, provider, "", 1)] == ["more.ogg", "song.ogg"]
    assert "hides its folders" in (await peer.get(folder="share", provider=provider))["reason"]
    assert await peer.fetch("song") == b"1" and net.logged("--show-folders")


async def test_the_mediator_follows_a_folder_that_is_renamed(net, mediator):
    provider = await net.peer(ALBUMS, mediator=mediator.address)
    (asker,) = await logged_in(net.stack, mediator, 1)

    async def lists(words):
        providers = (await asker.call(mediator, mediation.FIND, Query(words=words))).providers
        return sorted(name for each in providers for name, _, _ in each.files)

    async def follows(old, new):
        return await lists(f"{new} overkill") == ["01.flac", "cover.jpg"] and not await lists(old)

    await eventually(lambda: follows("hawkwind", "motorhead"))
    (provider.share / "Motörhead").rename(provider.share / "Hawkwind")
    await eventually(lambda: follows("motorhead", "kwind"))


@pytest.mark.guard("a removed share is withdrawn at once")
async def test_shares_are_added_and_removed_while_it_runs_and_that_is_remembered(net):
    provider, peer = await net.peer({"old": b"0"}), await net.peer()
    write_files(first := net.folder / "a/Music", small_files(150))
    write_files(second := net.folder / "b/Music", {"song": b"2"})
    for folder in (first, second):
        await provider.api("POST", "/v1/shares", {"path": str(folder)})

    async def is_fetched_whole():  # while it is still being read
        download = await peer.get(folder="Music/set")
        assert download["files"] in (0, 150)
        return download["files"]

    await eventually(is_fetched_whole)
    await provider.node.shares.indexed.wait()
    assert await found(peer, "song") == ["Music (2)/song"]
    await provider.api("DELETE", "/v1/shares", path=str(provider.share))
    await provider.api("DELETE", "/v1/shares", {"path": "Music"})
    for _ in range(2):
        assert await provider.names() == ["song"] and await found(peer, "old") == []
        assert (await provider.api("GET", "/v1/shares"))["items"] == [
            {"path": str(second), "name": "Music (2)", "files": 1, "size": 1, "problem": None, "with": None}
        ]
        await provider.restart()
        await net.acquainted()
    await provider.api("POST", "/v1/shares", {"path": str(provider.share)})
    await provider.shares("old", "song")
    assert provider.node.shares.hashed == 0

    wrong = {
        provider.home.path: 400,
        second / "song": 400,
        net.folder / "absent": 404,
        "relative": 400,
        "/\0": 400,
    }
    for path, status in wrong.items():
        assert (await provider.request("POST", "/v1/shares", {"path": str(path)}))[0] == status
    assert (await provider.request("DELETE", "/v1/shares", path=str(first)))[0] == 404
    os.rename(second, second.with_name("gone"))

    async def has_a_problem():
        return any(each["problem"] for each in (await provider.api("GET", "/v1/shares"))["items"])

    await eventually(has_a_problem)


async def test_a_share_inside_another_is_one_of_its_folders(net):
    provider = await net.peer({"jazz/song": b"1", ".private/note": b"2"})
    for inner in ("jazz", ".private"):
        await provider.api("POST", "/v1/shares", {"path": str(provider.share / inner)})

    async def paths():
        return sorted(each["path"] for each in (await provider.api("GET", "/v1/files"))["items"])

    await provider.shares("note", "song")
    assert await paths() == [".private/note", "share/jazz/song"]
    assert not (await provider.api("DELETE", "/v1/shares", path=str(provider.share / ".private")))["offered"]
    await provider.api("DELETE", "/v1/shares", path=str(provider.share))
    assert await paths() == ["jazz/song"]
    peer = await net.peer()
    assert await found(peer, "jazz") == ["jazz/song"] and await found(peer, "share") == []


async def test_an_upload_and_its_download_show_their_rate(net):
    provider, peer = await net.peer({"a/big": bytes(3 << 20)}, upload_limit="200kB"), await net.peer()
    download = await peer.begin("big")

    async def moving():
        uploads = (await provider.api("GET", "/v1/uploads"))["items"]
        shown = await peer.api("GET", f"/v1/downloads/{download['id']}")
        return uploads and uploads[0]["rate"] and shown["rate"] and (uploads[0], shown)

    upload, shown = await eventually(moving)
    assert (upload["peer"], upload["path"], upload["size"]) == (peer.id, "share/a/big", 3 << 20) and upload[
        "sent"
    ]
    assert shown["seconds_left"] == pytest.approx(
        (shown["size"] - shown["received"]) / shown["rate"], rel=0.01
    )
    await peer.api("POST", "/v1/pause")
    await eventually(lambda: not provider.node.uploads.current())
    await provider.restart(upload_limit=0)
    await peer.api("POST", "/v1/resume")
    assert (await peer.finish(download))["state"] == "done"


async def test_a_first_share_that_is_added_while_it_runs_is_watched(net):
    peer = await net.peer(share=[])
    await peer.api("POST", "/v1/shares", {"path": str(peer.share)})
    await eventually(lambda: peer.node.shares._walker._watcher._changes)
    write_files(peer.share, {"new": b"1"})
    await peer.shares("new")
