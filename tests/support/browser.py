"""Driving the web page as a person does: by roles and names, and with the keyboard."""

import asyncio
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import expect

from tests.support.needs import need
from tests.support.ports import reserved_address
from tests.support.waiting import eventually

PHONE = {"width": 375, "height": 700}
expect.set_options(timeout=30_000)


class Visitor:
    """One browser's page. Anything that it does not have itself is Playwright's."""

    def __init__(self, page):
        self.page, self.faults = page, []
        page.on("pageerror", self._note)
        page.on("dialog", self._note)
        page.on("console", lambda message: "Content Security Policy" in message.text and self._note(message))
        page.on("request", lambda asked: asked.url.startswith("http://127.0.0.1:") or self._note(asked))

    def _note(self, fault):
        self.faults.append(fault)

    def __getattr__(self, name):
        return getattr(self.page, name)

    def button(self, name, within=":root"):
        return self.page.locator(within).get_by_role("button", name=name, exact=True)

    def link(self, name, within=":root"):
        return self.page.locator(within).get_by_role("link", name=name, exact=True)

    async def unlock(self, peer, url=None):
        await self.page.goto(f"{url or peer.url + '/'}#token={peer.token}")
        await expect(self.link("Keys")).to_be_visible()

    async def click(self, name, within=":root"):
        await self.button(name, within).dispatch_event("click")

    async def agree(self, answer):
        await self.button(answer, "#ask").press("Enter")

    async def go_to(self, *tabs):
        for tab in tabs:
            await self.page.locator("nav[id]").get_by_role("link", name=tab).press("Enter")

    async def enter(self, label, text):
        await self.page.get_by_label(label).fill(text)
        await self.page.keyboard.press("Enter")

    async def search(self, words):
        await self.go_to("Search")
        await self.enter("Words or SHA-256", words)

    async def press(self, target, key="Enter"):
        """Reach it by the Tab key alone."""
        await target.wait_for()
        await target.evaluate("node => { window.sought = node }")
        for _ in range(80):
            if await self.page.evaluate("document.activeElement === sought"):
                return await self.page.keyboard.press(key)
            await self.page.keyboard.press("Tab")
        return pytest.fail(f"the Tab key does not reach {target}")

    async def sees(self, selector, text):
        await expect(self.page.locator(selector)).to_contain_text(text)

    async def sees_no(self, selector, text):
        await expect(self.page.locator(selector)).not_to_contain_text(text)

    async def sees_exactly(self, selector, texts):
        await expect(self.page.locator(selector)).to_have_text(texts)

    async def assert_fits(self):
        beyond = """[...document.querySelectorAll("body *")]
            .filter(node => node.getBoundingClientRect().right > innerWidth)
            .map(node => node.outerHTML.slice(0, 80))"""
        assert await self.page.evaluate(beyond) == []
        assert await self.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


@asynccontextmanager
async def behind_nginx(net, location):
    """Yields the address of an nginx that has this one `location` block."""
    program = need(shutil.which("nginx") or shutil.which("/usr/sbin/nginx"), "nginx")
    address, folder = reserved_address(net.stack), net.folder
    temporary = "".join(
        f"{kind}_temp_path .;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {temporary} server {{ listen {address}; {location} }} }}"
    )
    nginx = await asyncio.create_subprocess_exec(program, "-p", folder, "-c", "nginx.conf", "-e", "stderr")
    try:
        await eventually((folder / "nginx.pid").exists)
        yield address
    finally:
        nginx.terminate()
        await nginx.wait()
