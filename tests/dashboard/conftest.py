"""A real Chromium. Playwright's async API shares pytest-asyncio's loop, where its sync API would clash with it."""

import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

OFFLINE_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# The plots are SVG, so an emulated GPU would only cost time. So would a window, which the shell doesn't build.
NO_GPU_FLAGS = ["--disable-gpu", "--disable-software-rasterizer"]
BROWSER_NAMES = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]

expect.set_options(timeout=30_000)


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def browser():
    async with async_playwright() as playwright:
        path = next(filter(None, map(shutil.which, [*BROWSER_NAMES, playwright.chromium.executable_path])), None)
        if path is None:
            pytest.skip("no Chromium: put chromium on PATH, or run `playwright install chromium`")
        browser = await playwright.chromium.launch(executable_path=path, args=[*OFFLINE_FLAGS, *NO_GPU_FLAGS])
        yield browser
        await browser.close()


@pytest_asyncio.fixture(loop_scope="session")
async def page(browser):
    """A fresh page. Any error or warning in its console, a breach of its security policy included, fails the test."""
    context = await browser.new_context(viewport={"width": 1280, "height": 900})
    page = await context.new_page()
    complaints = []
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    yield page
    await context.close()
    assert complaints == []
