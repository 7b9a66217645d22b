"""The web page, in a real Chromium."""

import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.albums import ALBUMS, below, small_files, tree_at
from tests.support.needs import need
from tests.support.nodes import write_files
from tests.support.ports import reserved_address
from tests.support.processes import run
from tests.support.testbeds import staying_testbed
from tests.support.waiting import wait_until

HOSTILE = "<img src=x onerror=alert(1)>"
LONG = "W" * 200
PHONE = {"width": 390, "height": 740}
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "console", lambda message: "Content Security Policy" in message.text and faults.append(message.text)
    )
    page.on(
        "request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url)
    )
    yield page
    page.close()
    assert not faults


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def link(within, name):
    return within.get_by_role("link", name=name, exact=True)


def go_to(page, tab):
    page.locator("#tabs").get_by_role("link", name=tab).press("Enter")


def enter(page, label, text):
    page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")


def tab_to(page, target):
    for _ in range(60):
        if target.evaluate("node => node === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"the Tab key does not reach {target}")


def assert_fits(page):
    beyond = """nodes => nodes
        .filter(node => node.getBoundingClientRect().right > innerWidth)
        .map(node => node.outerHTML.slice(0, 80))"""
    assert page.locator("body *").evaluate_all(beyond) == []
    assert page.locator("html").evaluate("node => node.scrollWidth") <= PHONE["width"]


def unlock(page, peer):
    peer.await_peers(1)
    page.goto(peer.url + f"/#token={peer.token}")
    return peer


def test_find_browse_fetch_pause_resume_and_rate_an_album_by_keyboard_on_a_phone(processes, page):
    provider = processes.peer("--upload-limit", "20kB", files=ALBUMS)
    page.set_viewport_size(PHONE)
    peer = unlock(page, processes.peer(join=provider))

    def press(target):
        tab_to(page, target)
        page.keyboard.press("Enter")

    tab_to(page, page.get_by_role("searchbox"))
    page.keyboard.type("motorhead flac\n")
    expect(page.locator("#query-message")).to_have_text("3 files in 3 folders.")
    press(link(page.locator("#results"), "Motörhead").first)
    press(button(page, "Bomber"))
    expect(page.locator("#tree")).to_contain_text("cover.jpg")
    expect(button(page, "Bomber")).to_be_focused()
    press(button(page, "Download this folder: Bomber"))

    go_to(page, "Transfers")
    download = page.locator("#downloads .download")
    expect(download).to_contain_text("2 of 3 files")
    expect(download.get_by_role("progressbar")).to_have_count(1)
    press(button(page, "Pause: Bomber"))
    expect(download).to_contain_text("Paused")
    expect(button(page, "Resume: Bomber")).to_be_focused()
    assert [each["paused"] for each in peer.api("GET", "/v1/downloads")["items"]] == [True]
    assert_fits(page)

    provider.stop()
    provider.flags[provider.flags.index("20kB")] = "0"
    provider.start().await_peers(1)
    page.keyboard.press("Enter")
    expect(download.locator(".state")).to_have_text("Done")
    assert tree_at(peer.home / "downloads") == below(ALBUMS, "Motörhead/Bomber")
    expect(download).to_be_focused()  # its button has gone, and Enter does nothing unasked

    press(button(page, "Rate good: Bomber"))
    expect(button(page, "Rate good: Bomber")).to_have_attribute("aria-pressed", "true")
    press(button(page, "Rate bad: Bomber"))
    expect(download).to_contain_text("quarantine")
    assert tree_at(peer.home / "downloads") == {}
    assert peer.trust()[provider.id]["bad"] > 0


def test_a_peers_words_stay_text_and_a_verdict_changes_its_score(processes, page):
    provider = processes.peer(files={f"{HOSTILE}/{HOSTILE}": b"content"})
    peer = processes.peer(join=provider)
    peer.await_peers(1)
    page.goto(peer.json("ui")["url"])
    enter(page, "Words or SHA-256", "onerror")
    assert "token" not in page.url
    expect(page.locator("#results .name")).to_have_text([HOSTILE, HOSTILE])
    button(page, f"Download: {HOSTILE}").dblclick()
    expect(button(page, f"Downloaded: {HOSTILE}")).to_be_focused()
    expect(page.locator("#downloads .state")).to_have_text(["Done"])  # beside the results, and only one

    page.get_by_label("Words or SHA-256").fill("half a thou")
    button(page, f"Rate bad: {HOSTILE}").press("Enter")
    expect(page.locator("#downloads")).to_contain_text("you rated it bad")
    expect(button(page, f"Rate bad: {HOSTILE}")).to_be_focused()
    expect(page.get_by_label("Words or SHA-256")).to_have_value("half a thou")
    go_to(page, "Filters")
    expect(page.locator("#rules")).to_contain_text("personal")
    assert page.locator("img").count() == 0

    go_to(page, "Peers")
    name = provider.id[:10]
    expect(page.locator("#peer-list")).to_contain_text("scores 0.072")
    button(page, f"Pin: {name}").press("Enter")
    expect(button(page, f"Unpin: {name}")).to_be_focused()
    button(page, f"Why this score: {name}").press("Enter")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("You gave it 0 good verdicts and 1 bad verdict.")
    button(dialog, f"Block: {name}").press("Enter")
    expect(dialog).to_contain_text("you blocked it")
    page.keyboard.press("Escape")
    expect(page.locator("#peer-list")).to_contain_text("blocked")


def test_long_lists_and_long_names_on_a_phone(processes, page):
    files = {f"many/{number:03}.txt": b"%d" % number for number in range(230)}
    files |= {f"{LONG}/{LONG}.ogg": bytes(20_000), f"{LONG}/{LONG}.exe": b"no", f"{LONG}/small.ogg": b"s"}
    files |= {f"albums/{number}/track.mp3": b"track %d" % number for number in range(25)}
    provider = processes.peer(files=files | {"a/b/c/d/deep.bin": b"deep"})
    page.set_viewport_size(PHONE)
    peer = unlock(page, processes.peer(join=provider))
    peer.api("POST", "/v1/filters", {"name": "*.exe"})

    enter(page, "Words or SHA-256", "track")
    expect(page.locator(".group")).to_have_count(20)
    button(page, "Show more results").press("Enter")
    expect(page.locator(".group")).to_have_count(25)
    expect(page.locator(".group").nth(20)).to_be_focused()
    enter(page, "Words or SHA-256", LONG)
    expect(page.locator("#query-message")).to_have_text("2 files in 1 folder. Filters hid 1.")
    page.get_by_label("Extensions").fill("ogg")
    enter(page, "At least, MB", "0.01")
    expect(page.locator("#query-message")).to_have_text("1 file in 1 folder.")
    button(page, f"Download this folder: {LONG}").click()
    expect(page.locator("#toast")).to_contain_text("Added")
    assert_fits(page)

    go_to(page, "Transfers")
    expect(page.locator("#downloads")).to_contain_text(f"1 file did not come:{LONG}.exe")
    button(page, f"Files: {LONG}").click()
    expect(page.locator("#folder-files .row")).to_have_count(3)
    page.get_by_role("dialog").get_by_role("combobox").select_option("refused")
    expect(page.locator("#folder-files .row")).to_have_count(1)
    assert_fits(page)
    button(page.get_by_role("dialog"), "Close").click()
    button(page, f"Download anyway: {LONG}").click()
    expect(page.locator("#downloads .state")).to_have_text(["Done", "Incomplete"])

    for number in range(50):
        peer.api("POST", "/v1/downloads", {"name": f"{number:03}.txt"})
    button(page, "Next").click()
    expect(page.locator("#downloads .name.folder")).to_have_count(2)
    expect(page.locator("#downloads .download")).to_have_count(2)

    go_to(page, "Peers")
    link(page, f"Browse: {provider.id[:10]}").click()
    for folder in ("share", LONG, "many", "a", "b"):
        button(page, folder).click()
    listed = page.locator("#tree").get_by_text(re.compile(r"^\d+\.txt$"))
    expect(listed).to_have_count(200)
    button(page, "Show more").click()
    expect(listed).to_have_count(230)
    expect(page.locator("#tree")).to_contain_text("Filters hid 1 file.")
    assert_fits(page)
    link(page, "c").click()
    button(page, "d").click()
    expect(button(page, "Download: deep.bin")).to_be_visible()


def test_pause_all_resume_all_and_cancel_while_the_provider_shows_its_upload(processes, page):
    provider = processes.peer("--upload-limit", "200kB", files=small_files(2, 30_000_000))
    peer = unlock(page, processes.peer(join=provider))
    for name in ("0.bin", "1.bin"):
        peer.api("POST", "/v1/downloads", {"name": name})
    states = page.locator("#downloads .state")
    expect(page.locator("#downloads")).to_contain_text(re.compile(r"B/s.* left"))
    expect(page.locator("#transfers-count")).to_have_text("2")
    button(page, "Pause all").click()
    expect(states).to_have_text(["Paused", "Paused"])
    expect(page.locator("#downloads-totals")).to_have_text("2 paused")
    button(page, "Resume all").click()
    expect(states).to_have_text(["Downloading", "Downloading"])
    button(page, "Cancel: 1.bin").click()
    expect(states).to_have_text(["Cancelled", "Downloading"])
    page.get_by_label("Downloads to show").select_option("failed")
    expect(states).to_have_text(["Cancelled"])
    button(page, "Clear: 1.bin").click()
    expect(states).to_have_count(0)
    page.get_by_label("Downloads to show").select_option("")
    expect(states).to_have_text(["Downloading"])

    unlock(page, provider)
    expect(page.locator("#uploads")).to_contain_text(re.compile(rf"0\.bin.*to {peer.id[:10]}"))


def test_locked_then_shares_filters_and_clusters_then_gone_on_a_phone_in_the_dark(processes, page, tmp_path):
    peer = processes.peer("--hide-folders")
    page.set_viewport_size(PHONE)
    page.emulate_media(color_scheme="dark")
    page.goto(peer.url)
    expect(page.locator("#peers")).to_contain_text("No other peers yet")
    expect(page.get_by_text("peerd ui")).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 18, 22)")
    go_to(page, "Gossip")
    expect(page.locator("#gossip-tiles")).to_contain_text("Audit")
    assert_fits(page)
    go_to(page, "Search")
    expect(page.get_by_role("search")).to_be_hidden()

    page.goto(peer.json("ui")["url"])
    expect(page.get_by_role("search")).to_be_visible()
    go_to(page, "Shares")
    expect(page.get_by_text("--show-folders")).to_be_visible()
    write_files(tmp_path / LONG, ALBUMS)
    for path, message in ((tmp_path / "absent", "cannot share"), (tmp_path / LONG, "is shared")):
        enter(page, "A folder on", str(path))
        expect(page.locator("#new-share-message")).to_contain_text(message)
    expect(page.locator("#share-list")).to_contain_text("7 files")
    assert_fits(page)
    button(page, f"Stop sharing: {LONG}").click()
    expect(page.locator("#share-list .row")).to_have_count(1)
    peer.await_files(0)

    go_to(page, "Filters")
    page.locator("#new-rule").get_by_label("By").select_option("sha256")
    for value, message in (("nonsense", "is not a SHA-256"), ("ab" * 32, "Added")):
        enter(page, "Value", value)
        expect(page.locator("#new-rule-message")).to_contain_text(message)
    expect(page.locator("#rules")).to_contain_text("ab" * 32)
    enter(page, "A cluster's name", "friends")
    button(page, "Leave: friends").click()
    expect(page.locator("#clusters")).to_have_text("You are in no cluster.")
    assert_fits(page)

    peer.stop()
    expect(page.get_by_role("alert")).to_contain_text("not answering")
    peer.start()
    expect(page.get_by_text("peerd ui")).to_be_visible()
    expect(page.locator("#trouble")).to_be_empty()


def test_the_testbeds_view(page):
    with staying_testbed("--peers", "6", "--downloads", "200", "--no-baseline") as (_, url):
        page.goto(url)
        expect(page.locator("#testbed-summary")).to_contain_text("6 peers, 2 of them attackers")
        expect(page.locator("#chart-roles")).to_contain_text("polluter")
        expect(page.locator("#chart-load rect")).to_have_count(6)
        expect(page.locator("#testbed polyline")).to_have_count(3)
        expect(page.locator("#testbed-summary")).to_contain_text("By random")
        expect(page.locator("#opinion")).to_contain_text("bad verdict")
        page.get_by_label("Looking at").select_option(index=0)
        expect(page.locator("#opinion")).to_contain_text("This is you")
        expect(page.locator("#testbed")).to_be_visible()
        expect(page.locator("#trust")).to_contain_text("truly polluter")


def test_a_testbed_that_is_starting_and_short_of_memory(page, tmp_path):
    def start(*arguments):
        command = [sys.executable, "-m", "peerd.lab.live", *arguments]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        conductor, api = reserved_address(stack), reserved_address(stack)
        play = "play", f"--conductor=http://{conductor}", f"--data={tmp_path}"
        start("conduct", f"--listen={conductor}", "--memory=0.1")
        start(*play, "--seat=0", f"--api={api}")
        wait_until((tmp_path / "honest-0/home-0/api.json").exists)
        page.goto(f"http://{api}")
        expect(page.locator("#testbed-summary")).to_contain_text("1 have loaded, and 1 run")
        expect(page.locator("#testbed-progress")).to_be_visible()
        expect(page.locator("#testbed-shortage")).to_be_hidden()
        others = [start(*play, f"--role={role}") for role in ["honest"] * 3 + ["polluter"] * 2]
        expect(page.locator("#testbed-shortage")).to_contain_text("6 peers need about 0.6 GB")
        expect(page.locator("#testbed-shortage code")).to_contain_text(
            "up --scale honest=1 --scale polluter=1"
        )
        wait_until(lambda: [each.poll() for each in others].count(0) == 3)


def test_names_problems_and_an_invitation_on_a_phone(page, processes, tmp_path):
    run("init", "--home", tmp_path / "daemon-0/home")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ana = processes.peer("--name", "Ana", "--join", f"127.0.0.1:{closed.getsockname()[1]}")
        page.set_viewport_size(PHONE)
        page.goto(f"{ana.url}/#token={ana.token}")
        expect(page.locator("#identity")).to_contain_text("by invitation")
        expect(page.locator("#problems")).to_contain_text("does not answer")
        go_to(page, "Peers")
        button(page, "Invite a friend").press("Enter")
        friend = processes.peer("--invite", page.get_by_label("The link").input_value(), "--name", HOSTILE)
        expect(page.locator("#peer-list")).to_contain_text(f"{friend.id[:10]} ({HOSTILE})")
        expect(page.locator("#peer-list")).to_contain_text(f"invited by {ana.id[:10]} (Ana)")
        assert_fits(page)


def test_a_locked_page_of_a_closed_network_shows_only_ids_and_scores(processes, page):
    secret = {"PEERD_NETWORK_SECRET": "open sesame"}
    peer = processes.peer("--name", "Anastasia", env=secret)
    friend = processes.peer("--name", "Benedikt", join=peer, env=secret)
    peer.await_peers(1)
    page.goto(peer.url)
    expect(page.locator("#identity")).to_contain_text("in a closed network")
    expect(page.locator("#peer-list")).to_contain_text(friend.id[:10])
    seen = page.inner_text("body")
    go_to(page, "Gossip")
    button(page, f"Reasons for {friend.id[:10]}").click()
    expect(page.locator("#reasons")).to_contain_text("The reasons are private")
    seen += page.inner_text("body")
    assert not re.search("Anastasia|Benedikt|undefined|NaN|[Oo]ffline|needs", seen), seen

    page.goto(f"{peer.url}/#token={peer.token}")
    page.keyboard.press("Escape")
    expect(page.locator("#identity")).to_contain_text("Anastasia")
    friend.stop()
    peer.await_peers(0)
    go_to(page, "Search")
    enter(page, "Words or SHA-256", "song")
    expect(page.locator("#query-message")).to_contain_text(
        f"could not ask 1 member: {friend.id[:10]} (Benedikt)"
    )
