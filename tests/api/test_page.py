"""The web page in a real Chromium. Each test is one long visit, since starting one costs the most."""

import re
import shutil
import subprocess
import sys
from contextlib import AsyncExitStack, ExitStack

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from peerd.base.address import Address
from peerd.network.reach.port_mapping import Mapping
from tests.support.albums import ALBUMS, below, tree_at
from tests.support.browser import PHONE, Visitor, behind_nginx
from tests.support.homes import founder, hidden, invited, known_as_relayed
from tests.support.needs import need
from tests.support.nodes import SCANNER, Network, sha256, write_files
from tests.support.ports import reserved_address
from tests.support.reference import DOCS
from tests.support.testbeds import staying_testbed
from tests.support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")  # the browser's connection belongs to one loop

HOSTILE = "<img src=x onerror=alert(1)>"
LONG = "W" * 200
COMMANDS = re.compile(r"peerd [a-z]|--force")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    path = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest_asyncio.fixture(loop_scope="module")
async def net(tmp_path, logs):
    async with AsyncExitStack() as stack:
        yield Network(tmp_path, stack, logs)


@pytest_asyncio.fixture(loop_scope="module")
async def visit(browser, net):
    """Opens a browser that remembers nothing of the others."""
    visitors = []

    async def open_one(**options):
        visitors.append(Visitor(await browser.new_page(**options)))
        return visitors[-1]

    yield open_one
    for each in visitors:
        await each.close()
    assert not [fault for each in visitors for fault in each.faults]


def name(peer):
    """As the page writes it."""
    return peer.id[:10] + (f" ({peer.settings['name']})" if "name" in peer.settings else "")


async def test_an_album_from_a_relayed_provider_by_keyboard_on_a_phone(net, visit, tmp_path):
    tracks = {f"Motörhead/Bomber/{each}.ogg": each.encode() for each in ("Track 10", "track 2", "Étude")}
    await net.peer(relay="on")
    provider, peer = await hidden(net, ALBUMS | tracks, upload_limit="20kB"), await net.peer()
    await known_as_relayed([peer], provider)
    (target := tmp_path / "disk/Music").mkdir(parents=True)
    page = await visit(viewport=PHONE)
    await page.unlock(peer)

    await page.press(page.get_by_role("searchbox"), "m")
    await page.keyboard.type("otorhead flac\n")
    await page.sees_exactly("#query-message", "3 files in 3 folders.")
    await page.press(page.link("Motörhead", "#results").first)
    await page.press(page.button("Bomber"))
    in_order = ["live", "01.flac", "cover.jpg", "Étude.ogg", "track 2.ogg", "Track 10.ogg"]
    await page.sees_exactly("#tree .tree .tree .name", in_order)
    await expect(page.button("Bomber")).to_be_focused()

    await page.press(page.button("Download this folder: Bomber"))
    await page.sees_exactly("#fetch-total", "6 files, 2.1 MB")
    await page.press(page.get_by_role("checkbox", name="cover.jpg"), "Space")
    await page.sees_exactly("#fetch-total", "5 files, 2.1 MB")
    await page.get_by_label("Save it in").fill(str(target.parent))
    await page.press(page.button("Choose…", "#fetch"))
    await page.press(page.button("Music"))
    await page.sees("#local-folders-title", "Music")
    await page.press(page.button("Choose this folder"))
    await page.assert_fits()
    await page.press(page.button("Download", "#fetch"))
    await expect(page.button("Added: Bomber")).to_be_focused()

    await page.go_to("Transfers")
    await page.sees("#downloads", "4 of 5 files")
    theirs = await visit()
    await theirs.unlock(provider)
    await theirs.go_to("Transfers", "Uploads")
    await theirs.sees("#upload-list", re.compile(f"whole show.flac.*to {name(peer)}"))
    await theirs.close()
    await page.sees("#downloads", re.compile("B/s.* left"))
    await page.press(page.button("Pause: Bomber"))
    await expect(page.button("Resume: Bomber")).to_be_focused()
    await page.sees_exactly("#downloads-totals", "1 paused")
    await page.assert_fits()
    await provider.restart(upload_limit=0)
    await page.keyboard.press("Enter")
    await page.sees_exactly("#downloads .state", "Done")
    album = below(ALBUMS | tracks, "Motörhead/Bomber")
    del album["Bomber/cover.jpg"]
    assert tree_at(target) == album
    assert net.peers[0].node.reach.relay.carrier.bytes_carried > sum(map(len, album.values()))
    await expect(page.locator(".download")).to_be_focused()  # its button has gone, and Enter does nothing

    await page.press(page.button("Files: Bomber"))
    await page.press(page.button("Rate bad: 01.flac"))
    await page.sees("#folder-files", "found bad")
    assert album.keys() - tree_at(target).keys() == {"Bomber/01.flac"}
    await page.assert_fits()
    await page.keyboard.press("Escape")
    await page.go_to("Search")
    await page.sees(".group:first-child", "You gave this peer 1 bad verdict")
    await page.go_to("Transfers")
    await page.press(page.button("Rate good: Bomber"))
    await expect(page.button("Rate good: Bomber")).to_have_attribute("aria-pressed", "true")
    await page.go_to("Quarantine")
    await page.sees("#quarantine-list", "you rated it bad")
    await page.press(page.button("Release as good: 01.flac"))
    await page.sees_exactly("#quarantine-list", "Nothing is in quarantine.")
    assert tree_at(target) == album
    await page.go_to("Downloads")
    await page.press(page.button("Rate bad: Bomber"))
    await page.sees("#downloads", "Its files are in quarantine")
    await page.go_to("Peers")
    await page.sees("#peer-list", "through a relay")
    await page.press(page.button(f"Pin: {name(provider)}"))
    await expect(page.button(f"Unpin: {name(provider)}")).to_be_focused()
    await page.press(page.button(f"More: {name(provider)}"))
    await page.sees("#reasons-list", "You pinned it")
    await page.press(page.button(f"Block: {name(provider)}", "#reasons"))
    await page.sees("#reasons-list", "you blocked it")
    await page.sees_no("#reasons-list", COMMANDS)


async def test_bad_files_and_what_stops_a_download(net, visit):
    covers = {"A/cover.jpg": b"same", "B/cover.jpg": b"same", "C/cover.jpg": b"other"}
    good = await net.peer({"song.ogg": b"music", "draft.txt": b"1", "setup.exe": b"x"} | covers)
    bad = await net.peer({"song.ogg": b"EVIL", "fake.ogg": b"noise", f"{HOSTILE}/{HOSTILE}": b"content"})
    peer, friend = await net.peer(scanner=SCANNER), await net.peer()
    await net.summarised()
    await peer.api("PUT", f"/v1/trust/{friend.id}/stance", {"stance": "pinned"})
    await friend.fetch("fake.ogg")
    await friend.rate("fake.ogg", "bad")
    page = await visit()
    await page.unlock(peer)
    newest = ".download:first-child"

    # A peer's words stay text, and a double click is one download.
    await page.search("onerror")
    await page.sees_exactly("#results .name", [HOSTILE, HOSTILE])
    await page.button(f"Download: {HOSTILE}").dblclick()
    await expect(page.button(f"Downloaded: {HOSTILE}")).to_be_focused()
    await page.sees_exactly("#downloads .state", ["Done"])
    assert await page.locator("img").count() == 0

    # A friend's finding is shown, and asked about.
    await eventually(lambda: peer.node.reputation.advisor.file_accusers(sha256(b"noise"), "fake.ogg"))
    await page.search("fake")
    await page.sees("#results", f"{name(friend)} found it bad")
    await page.click("Download: fake.ogg")
    await page.sees("#ask", f"{name(friend)} found it bad")
    await page.keyboard.press("Enter")  # the harmless answer
    await page.click("Download: fake.ogg")
    await page.agree("Download anyway")
    await page.sees(newest, f"{name(friend)} found it bad")
    await page.sees_exactly("#downloads .state", ["Done", "Done"])

    # The scanner rejects one version of a title, which marks its provider.
    await page.search("song")
    await page.sees("#results", "best of 2 versions")
    await page.click("Download: song.ogg", f".group:has-text('{name(bad)}')")
    await page.sees(newest, "Refused")
    await page.sees(f".group:has-text('{name(bad)}')", "Distrusted: about")
    await page.search("song")
    await page.sees(".group:first-child", re.compile(f"{name(good)}.*best of 2"))
    await page.sees(".group:last-child", re.compile(f"{name(bad)}.*version 2 of 2.*found bad"))
    await page.sees_no("#downloads", COMMANDS)
    await page.click("Release as good: song.ogg")
    await page.sees(newest, "Released")
    await page.sees_no(newest, re.compile("quarantine|no provider"))
    await page.sees_no("#results", re.compile("found bad|Distrusted"))
    assert peer.downloaded()["song.ogg"] == b"EVIL"

    # Files of one name are told apart.
    await page.go_to("Peers")
    await page.link(f"Browse: {name(good)}").click()
    for folder in ("share", "A", "B", "C"):
        await page.click(folder)
    await page.locator("#tree .tree .tree .tree").nth(1).get_by_role("button").click()
    await page.sees(newest, f"in share/Bfrom {name(good)}")
    await page.sees_exactly("#tree .tree .tree .tree button", ["Download", "Downloaded", "Download"])

    # Each obstacle has its button, and is named only while it holds.
    await peer.api("POST", "/v1/filters", {"name": "*.exe"})
    await page.click("Download: setup.exe")
    await page.sees(newest, "your personal rule")
    await peer.api("PUT", f"/v1/trust/{good.id}/stance", {"stance": "blocked"})
    await page.sees_no("#downloads", COMMANDS)
    await page.locator(newest).get_by_role("button", name="Remove the rule").click()
    await page.sees(newest, "you blocked it")
    await page.sees("#tree", "Distrusted: you blocked it")
    await page.sees_no("#downloads", COMMANDS)
    await page.locator(newest).get_by_role("button", name="Unblock").click()
    await page.sees(newest, "Nothing on this peer speaks against it")
    await page.click("Try again: setup.exe")
    await page.sees(newest, "Done")

    # A file that has changed cannot be tried again, but searched for.
    write_files(good.share, {"draft.txt": b"22"})
    await eventually(lambda: offered(good, b"22"))
    await page.click("Download: draft.txt")
    await page.click("Search for it: draft.txt")
    await expect(page.button("Try again: draft.txt")).to_have_count(0)
    await page.click("Download: draft.txt", "#results")
    await page.sees(newest, "Done")

    # A folder comes without a file that was found bad, until the user insists.
    await friend.fetch("C/cover.jpg")
    await friend.rate("cover.jpg", "bad")
    await eventually(lambda: peer.node.reputation.advisor.file_accusers(sha256(b"other"), "cover.jpg"))
    await page.search("C/cover")
    await page.click("Download this folder: C")
    await page.click("Download", "#fetch")
    await page.click("Download anyway: C")
    await page.sees("#ask", f"{name(friend)} found it bad")
    await page.agree("Download anyway")
    await page.sees(newest, "Done")

    # A double click clears one download.
    before = len(peer.node.downloads.all)
    await page.button("Clear: draft.txt").first.dblclick(delay=300)
    await expect(page.locator(".download")).to_have_count(before - 1)
    await page.get_by_label("Find a download").fill("COVER b")
    await page.sees_exactly(".download strong", ["cover.jpg"])
    assert len(peer.node.downloads.all) == before - 1


async def offered(peer, content):
    return sha256(content) in [each["sha256"] for each in (await peer.api("GET", "/v1/files"))["items"]]


async def test_long_lists_and_long_names_on_a_phone(net, visit):
    files = {f"many/{number}.txt": b"%d" % number for number in range(1030)}
    files |= {f"{LONG}/{LONG}.ogg": bytes(20_000), f"{LONG}/{LONG}.exe": b"no", f"{LONG}/small.ogg": b"s"}
    files |= {f"albums/{number}/track.mp3": b"track %d" % number for number in range(25)}
    provider = await net.peer(files | {"a/b/c/d/deep.bin": b"deep"})
    peer = await net.peer()
    await peer.api("POST", "/v1/filters", {"name": "*.exe"})
    page = await visit(viewport=PHONE, color_scheme="dark")
    await page.unlock(peer)
    await expect(page.locator("body")).to_have_css("background-color", "rgb(15, 18, 22)")

    await page.search("track")
    await expect(page.locator(".group")).to_have_count(20)
    await page.sees_no("#results", "versions")  # they are different albums' files
    await page.button("Show more results").press("Enter")
    await expect(page.locator(".group").nth(20)).to_be_focused()
    await page.search(LONG)
    await page.sees_exactly("#query-message", "2 files in 1 folder. Filters hid 1.")
    await page.get_by_label("Extensions").fill("ogg")
    await page.enter("At least, MB", "0.01")
    await page.sees_exactly("#query-message", "1 file in 1 folder.")
    await page.click(f"Download this folder: {LONG}")
    await page.sees("#fetch-total", "3 files")
    await page.assert_fits()
    await page.click("Download", "#fetch")

    await page.sees("#toast", "Added")
    await page.go_to("Transfers")
    await page.sees("#downloads", f"1 file did not come.{LONG}.exe: your personal rule")
    await page.click(f"Files: {LONG}")
    await page.get_by_role("dialog").get_by_role("combobox").select_option("refused")
    await expect(page.locator("#folder-files .row")).to_have_count(1)
    await page.assert_fits()
    await page.keyboard.press("Escape")
    await page.click(f"Download anyway: {LONG}")
    await page.agree("Download anyway")
    await page.sees_exactly("#downloads .state", ["Done", "Incomplete"])

    await page.go_to("Peers")
    await page.link(f"Browse: {name(provider)}").click()
    for folder in ("share", LONG, "a", "b", "many"):
        await page.locator("#tree .opener").filter(has_text=re.compile(f"^{folder}$")).click()
    listed = page.locator("#tree .name", has_text=".txt")
    await expect(listed).to_have_text([f"{number}.txt" for number in range(200)])  # across the peer's pages
    await page.locator("#tree .link", has_text="Show more").click()
    await expect(listed).to_have_count(400)
    await page.sees("#tree", "Filters hid 1 file.")
    await page.assert_fits()
    await page.locator("#tree a", has_text=re.compile("^c$")).click()
    await page.click("d")
    await expect(page.button("Download: deep.bin")).to_be_visible()

    for number in range(50):
        await peer.begin(f"absent {number}", provider)
    await eventually(lambda: all(each.finished for each in peer.node.downloads.all.values()))
    await net.summarised()
    await provider.stop()
    for wanted in ("1.txt", "2.txt"):
        await peer.begin(wanted, provider)
    await page.go_to("Transfers")
    await page.click("Next", "#downloads")
    await expect(page.locator(".download")).to_have_count(4)
    await page.click("Clear finished")
    await page.agree("Clear")
    await page.sees_exactly(".download strong", ["2.txt", "1.txt"])
    await page.sees_exactly("#transfers-count", "2")
    await page.sees_no("#downloads", COMMANDS)
    await page.click("Pause all")
    await page.sees_exactly("#downloads .state", ["Paused", "Paused"])
    await page.click("Resume all")
    await page.click("Cancel: 2.txt")
    await page.agree("Cancel the download")
    await page.sees_exactly("#downloads .state", ["Cancelled", "Waiting for a peer"])


async def test_a_club_with_its_roles_audiences_and_followed_folders(net, visit, tmp_path):
    ana = await founder(net, name="Ana")
    mapper = ana.node.reach.mapper  # on loopback it asks no router, so it is told the outcome
    mapper.mapping = Mapping("failed", None, "no router answers", "turn on UPnP")
    page = await visit(viewport=PHONE, permissions=["clipboard-read"])
    await page.unlock(ana)
    await page.go_to("Peers")
    await page.sees("#own-standing", "You are this network's founder")
    await page.sees("#own-standing", "no router answers. To be reached from outside, turn on UPnP.")
    mapper.mapping = Mapping("off")
    await page.click("Invite a friend")
    await page.button("Copy").click()
    link = await page.evaluate("navigator.clipboard.readText()")
    await page.assert_fits()
    await page.keyboard.press("Escape")
    ben = await net.peer(
        {"Diary/day 1.txt": b"rain", "Diary/a.jpg": b"a"}, alone=True, invite=link, name=HOSTILE
    )
    await eventually(lambda: ana.id in ben.live)
    cy = await invited(net, ben, name="Cy")
    await net.acquainted()
    await page.sees("#peer-list", f"invited by {name(ben)}")

    # A share for one friend, and what that friend fetched.
    write_files(tmp_path / "Wedding", {"vows.jpg": b"vows"})
    await page.go_to("Shares")
    await page.locator("#new-share").get_by_label("With").select_option("some")
    await page.enter("A folder on", str(tmp_path / "Wedding"))
    await page.get_by_role("checkbox", name=name(ben)).check()
    await page.assert_fits()
    await page.agree("Share")
    await page.sees("#share-list", f"1 file4 BShared only with {name(ben)}")
    assert await ben.fetch("vows.jpg", ana) == b"vows"
    assert not (await cy.search("vows"))["items"]
    await page.click("Who may see it: Wedding")
    await page.get_by_role("radio", name="Every member").check()
    await page.agree("Share")
    await page.sees("#toast", "with every member")
    assert await cy.fetch("vows.jpg", ana) == b"vows"
    await page.go_to("Transfers", "Uploads")
    await page.sees("#upload-history", f"Wedding/vows.jpg4 Bto {name(ben)}")

    # What is new is followed, and a replaced version comes back.
    await page.go_to("New")
    await page.sees("#news-list", "day 1.txt")
    await page.click("Download this folder: Diary")
    await page.get_by_label("Only files like").fill("*.TXT, *.md")
    await page.get_by_label("Follow it").check()
    await page.click("Download", "#fetch")
    await page.sees("#toast", "You follow Diary")
    await page.go_to("Transfers", "Following")
    here = ana.node.received.folder / "Diary/day 1.txt"
    await eventually(here.exists)
    write_files(ben.share, {"Diary/day 1.txt": b"sunshine"})
    await page.sees("#replaced", "day 1.txt")
    await page.assert_fits()
    await page.click("Go back in time: Diary")
    await page.agree("Bring back")
    await page.sees("#replaced", "8 B")
    assert tree_at(here.parent) == {"day 1.txt": b"rain"}
    await page.click("Bring back: day 1.txt")
    await page.sees("#replaced", "4 B")
    assert here.read_bytes() == b"sunshine"
    await page.click("Unfollow: Diary")
    await page.agree("Unfollow")
    await page.sees("#follow-list", "You follow no folder")

    mapper.mapping = Mapping("mapped", Address.parse(ana.address))
    await page.go_to("Peers")
    await page.sees("#own-standing", f"others reach you at {ana.address}")
    mapper.mapping = Mapping("off")

    # Roles: the founder may do all, and a member only expel its own invitees.
    theirs = await visit()
    await theirs.unlock(cy)
    await theirs.go_to("Peers")
    await theirs.sees_exactly("#peer-list .badge", ["founder"])
    await theirs.click(f"More: {name(ben)}")
    await theirs.sees_exactly("#reasons-actions button", ["Pin", "Block"])
    await page.click(f"More: {name(cy)}")
    await page.click(f"Make admin: {name(cy)}")
    await page.agree("Make admin")
    await expect(page.button(f"Remove as admin: {name(cy)}")).to_be_visible()
    await page.keyboard.press("Escape")
    await ben.stop()
    await page.sees("#peer-list", f"{name(ben)}Offline, last seen just now")
    await page.search("vows")
    await page.sees("#query-message", f"could not ask 1 member: {name(ben)}")
    await page.go_to("Peers")
    await theirs.click(f"Expel: {name(ben)}")
    await theirs.agree("Expel")
    await page.sees("#peer-list", f"{name(ben)}Expelled")
    await page.assert_fits()
    await page.click(f"More: {name(cy)}")
    await page.click(f"Make founder: {name(cy)}")
    await page.agree("Hand over")
    await theirs.sees("#own-standing", "You are this network's founder")


async def test_behind_nginx_a_browser_stays_unlocked_until_its_key_is_removed(net, visit, tmp_path):
    (secret := tmp_path / "secret").write_text("open sesame")
    api = reserved_address(net.stack)
    friend = await net.peer(name="Benedikt", network_secret_file=secret, cluster=["club"])
    peer = await net.peer(name="Anastasia", network_secret_file=secret, api=api, cluster=["club"])
    await friend.api("POST", "/v1/filters", {"keyword": "spam"})
    location = re.search(r"```nginx\n(.*?)```", (DOCS / "page.md").read_text(), re.DOTALL)[1]
    proxy = await net.stack.enter_async_context(behind_nginx(net, location.replace("127.0.0.1:7401", api)))
    page = await visit()

    # Locked, it shows only ids and scores.
    await page.goto(f"http://{proxy}/peerd")
    await page.sees("#peer-list", friend.id[:10])
    seen = await page.inner_text("body")
    await page.go_to("Gossip")
    await page.sees("#gossip-tiles", "Audit")
    await page.click(f"Reasons for {friend.id[:10]}")
    await page.sees("#reasons", "The reasons are private")
    seen += await page.inner_text("body")
    assert "peerd ui" in seen and not re.search("Anastasia|Benedikt|undefined|NaN|[Oo]ffline|needs", seen), (
        seen
    )

    await page.unlock(peer, f"http://{proxy}/peerd/")
    await page.sees("#identity", "Anastasia")
    assert "token" not in page.url
    first_event = """async (key) => {
        const headers = { Authorization: `Bearer ${key}` };
        const reply = await fetch("v1/events", { headers, signal: AbortSignal.timeout(30_000) });
        return new TextDecoder().decode((await reply.body.getReader().read()).value);
    }"""
    assert len(await page.evaluate(first_event, peer.token)) < 200  # no buffer had to fill first

    await page.go_to("Filters")
    await page.sees("#rules", "not in force: a rule without a hash needs")
    await page.enter("Value", "Music/*.exe")
    await page.sees("#rules", "a glob has no folders")
    await page.enter("Value", "*.iso")
    await page.button("Remove: name *.iso").dblclick(delay=300)
    await page.click("Undo")
    await page.sees_exactly("#rules .name", ["name *.iso", "name music/*.exe", "keyword spam"])
    await page.locator("#new-rule").get_by_label("By").select_option("sha256")
    await page.enter("Value", "nonsense")
    await page.sees("#new-rule-message", "is not a SHA-256")
    await page.click("Leave: club")
    await page.sees_exactly("#clusters", "You are in no cluster.")
    await page.enter("A cluster's name", "friends")
    await page.sees("#clusters", "friends")

    await page.go_to("Shares")
    write_files(tmp_path / "Albums", ALBUMS)
    await page.enter("A folder on", str(tmp_path / "absent"))
    await page.sees("#new-share-message", "cannot share")
    await page.enter("A folder on", str(tmp_path / "Albums"))
    await page.sees("#share-list", "7 files")
    await page.enter("to leave out", "*.jpg")
    await page.sees("#share-list", "5 files")
    await page.button("Stop sharing: share").dblclick(delay=100)
    await page.agree("Stop sharing")
    await page.sees_exactly("#share-list strong", ["Albums"])

    old_token = peer.token
    await peer.stop()
    await page.sees("#trouble", "not answering")
    await peer.start(join=[reserved_address(net.stack)], show_folders=False)
    await page.sees("#problems", "does not answer")
    await expect(page.get_by_text("Your folders are hidden")).to_be_visible()
    await page.goto(f"http://{proxy}/peerd/#token={old_token}")  # as from a bookmark
    await page.reload()
    await page.go_to("Keys")
    await page.click("Unlock another browser")
    await expect(page.get_by_label("The link")).to_be_visible()
    phone, link = await visit(), await page.get_by_label("The link").input_value()
    await page.keyboard.press("Escape")
    await phone.goto(link)
    await phone.sees("#identity", "Anastasia")
    await page.sees_exactly("#key-list .name", [re.compile("^browser-")] * 2)  # the link is used up
    await page.locator("#key-list").get_by_role("button", name="Remove").click()
    await page.agree("Remove")
    await expect(phone.locator("#locked")).to_be_visible()
    await phone.goto(link)
    await phone.sees("#toast", "no longer valid")


async def test_a_graph_in_a_daemon_that_is_in_no_network(net, visit):
    peer = await net.peer(listen="off")
    page = await visit(viewport=PHONE)
    await page.unlock(peer)
    await page.sees("#graphs", "No graphs yet")
    await expect(page.link("Search")).to_be_hidden()
    seller = f"a/b?{HOSTILE}"
    given = [("ana", seller, 5), ("ben", seller, 5), ("ben", "shop", 4), ("cy", seller, 1), ("cy", seller, 1)]
    ratings = [
        {"key": str(day), "rater": rater, "rated": rated, "value": value, "time": 1.7e9 + day * 86_400}
        for day, (rater, rated, value) in enumerate(given)
    ]
    await peer.api("PUT", "/v1/graphs/market", {"scale": [1, 5]})
    await peer.api("POST", "/v1/graphs/market/ratings", {"items": ratings})
    await page.sees("#graph-facts", "5 ids5 ratings")

    await page.enter("Seen by", "cy")
    ranking = (await peer.api("GET", "/v1/graphs/market/trust", **{"as": "cy"}))["items"]
    await page.sees("#graph-ranking", "as cy sees it")
    await page.sees_exactly("#graph-ranking td.id", [each["id"] for each in ranking])
    await page.link(seller).press("Enter")
    score = next(each["score"] for each in ranking if each["id"] == seller)
    await page.sees("#graph-reasons", f"{seller} scores {score:.3f}, as cy sees it")
    await expect(page.locator("#graph-reasons li").first).to_be_visible()
    chart = page.get_by_role("img", name=re.compile(r"over time: ([\d.]+(, |$)){12}"))
    past = [*map(float, (await chart.get_attribute("aria-label")).partition(":")[2].split(","))]
    assert past[0] > past[-1] == pytest.approx(score, abs=0.01)
    await page.assert_fits()


async def test_the_testbeds_view(visit):
    page = await visit()
    with staying_testbed("--peers", "6", "--downloads", "200", "--no-baseline", until="are up") as (_, url):
        await page.goto(url)
        await page.sees("#testbed-summary", "6 peers, 2 of them attackers")
        await page.sees("#chart-roles", "polluter")
        await expect(page.locator("#chart-load rect")).to_have_count(6)
        await expect(page.locator("#testbed polyline")).to_have_count(3)
        await page.sees("#testbed-summary", "By random")
        await page.sees("#opinion", "bad verdict")
        await page.locator("#opinion-peer").select_option(index=0)
        await page.sees("#opinion", "This is you")
        await expect(page.locator("#testbed")).to_be_visible()
        await page.sees("#trust", "truly polluter")


async def test_the_testbeds_page_stays_open_from_the_baseline_to_the_last_run(visit):
    page = await visit()
    with ExitStack() as stack:
        api = reserved_address(stack)
        flags = "--peers=4", "--downloads=150", f"--api={api}"
        _, url = stack.enter_context(staying_testbed(*flags, until="watch it at"))
        assert url == f"http://{api}"
        await page.goto(url)
        await page.sees("#testbed-summary", "random")
        await expect(page.locator("#testbed-runs")).to_be_hidden()
        await expect(page.locator("#table-runs")).to_contain_text("robust", timeout=90_000)
        await page.sees("#table-runs", "random")
        await expect(page.locator("#chart-runs polyline")).to_have_count(2)


async def test_a_testbed_that_is_starting_and_short_of_memory(visit, tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "peerd.lab.live", *arguments]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    page = await visit()
    with ExitStack() as stack:
        conductor, api = reserved_address(stack), reserved_address(stack)
        play = "play", f"--conductor=http://{conductor}", f"--data={tmp_path}"
        start("conduct", f"--listen={conductor}", "--memory=0.1")
        start(*play, "--seat=0", f"--api={api}")
        await eventually((tmp_path / "honest-0/home-0/api.json").exists)
        await page.goto(f"http://{api}")
        await page.sees("#testbed-summary", "1 have loaded, and 1 run")
        await expect(page.locator("#testbed-progress")).to_be_visible()
        await expect(page.locator("#testbed-shortage")).to_be_hidden()
        others = [start(*play, f"--role={role}") for role in ["honest"] * 3 + ["polluter"] * 2]
        await page.sees("#testbed-shortage", "6 peers need about 0.7 GB")
        await page.sees("#testbed-shortage code", "up --scale honest=1 --scale polluter=1")
        await eventually(lambda: [each.poll() for each in others].count(0) == 3)
