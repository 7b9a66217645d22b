"""The web page, in a real Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.needs import need
from tests.support.testbeds import staying_testbed

HOSTILE = "<img src=x onerror=alert(1)>"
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


def test_search_download_and_rate_by_keyboard_and_see_trust_change(processes, page):
    provider = processes.peer(files={HOSTILE: b"content"})
    page.goto(processes.peer(join=provider).json("ui")["url"])
    row = page.locator("#peers tr", has_text=provider.id[:10]).locator("td")
    expect(row.nth(1)).to_have_text("0.526")
    assert "token" not in page.url

    page.get_by_label("Words or SHA-256").fill("onerror")
    page.keyboard.press("Enter")
    expect(page.locator("#results td").first).to_have_text(HOSTILE)
    page.get_by_role("button", name="Download", exact=True).press("Enter")
    expect(page.locator("#downloads td").nth(1)).to_have_text("done")
    expect(row.nth(1)).to_have_text("0.710")

    expect(page.locator("#downloads td").nth(2)).to_have_text("not yet: please rate it")
    page.get_by_role("button", name="Rate bad").press("Enter")
    expect(row.nth(1)).to_have_text("0.072")
    expect(page.get_by_role("button", name="Rate bad")).to_be_focused()
    expect(page.locator("#rules")).to_contain_text("personal")
    assert page.locator("img").count() == 0

    row.get_by_role("button").press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("You gave it 0 good verdicts and 1 bad verdict.")
    page.get_by_role("button", name="Block").press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("you blocked it")
    page.keyboard.press("Escape")
    expect(row.last).to_contain_text("blocked")


def test_locked_empty_and_error_states_on_a_phone_in_the_dark(processes, page):
    peer = processes.peer()
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto(peer.url)
    expect(page.locator("#peers")).to_contain_text("No other peers yet")
    expect(page.locator("#files")).to_contain_text("peerd ui")
    expect(page.get_by_role("search")).to_be_hidden()
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 18, 22)")

    page.goto(peer.json("ui")["url"])
    page.get_by_label("By").select_option("sha256")
    for value, message in (("nonsense", "is not a SHA-256"), ("ab" * 32, "Added")):
        page.get_by_label("Value").fill(value)
        page.keyboard.press("Enter")
        expect(page.locator("#filters-message")).to_contain_text(message)
    expect(page.locator("#rules")).to_contain_text("ab" * 32)
    assert page.locator("html").evaluate("node => node.scrollWidth") <= 360

    peer.stop()
    expect(page.get_by_role("alert")).to_contain_text("not answering")


def test_the_testbeds_view(page):
    with staying_testbed("--peers", "6", "--downloads", "200", "--no-baseline") as (_, url):
        page.goto(url)
        expect(page.locator("#testbed-summary")).to_contain_text("6 peers, 2 of them attackers")
        expect(page.locator("#chart-roles")).to_contain_text("polluter")
        expect(page.locator("#chart-load rect")).to_have_count(6)
        expect(page.locator("#testbed polyline")).to_have_count(2)
