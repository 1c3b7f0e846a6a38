"""What the browser tests share: a small plant, and ways to work and read the page."""

import numpy as np
from playwright.async_api import expect

SETTINGS = {"max_length": 16, "sample_period": 0.05}
HOSTILE = "</script><!--<img src=x onerror=\"document.title='owned'\"><b>$title"


def record(count, delay=3, seed=0):
    """White input through the taps 1, 0.5 and 0.25 behind a delay, with a little noise."""
    random = np.random.default_rng(seed)
    u = random.standard_normal(count)
    y = np.convolve(u, [0] * delay + [1, 0.5, 0.25])[:count] + 0.02 * random.standard_normal(count)
    return u.tolist(), y.tolist()


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


async def drop(page, name, text):
    transfer = await page.evaluate_handle(
        "([name, text]) => { const t = new DataTransfer(); t.items.add(new File([text], name)); return t; }",
        [name, text],
    )
    for event in ("dragenter", "dragover", "drop"):
        await page.dispatch_event("main", event, {"dataTransfer": transfer})


async def press(scope, name):
    await scope.get_by_role("button", name=name, exact=True).click()


async def expect_state(page, label):
    await expect(page.locator(".badge")).to_have_text(label)


def headline(page, name):
    return page.locator(".headlines > div").filter(has=page.get_by_text(name, exact=True)).locator(".value")


async def plotted(page, chart):
    """The y values of each of a chart's traces, by name."""
    plot = page.locator(f".chart-{chart} .js-plotly-plot")
    await expect(plot).to_be_visible()
    return await plot.evaluate("(node) => Object.fromEntries(node.data.map(({name, y}) => [name, y]))")


async def expect_no_markup_ran(page):
    await expect(page.locator("img[src=x], b")).to_have_count(0)
    assert await page.title() != "owned"


async def download(page, label):
    await page.get_by_text("Download", exact=True).click()
    async with page.expect_download() as pending:
        await press(page, label)
    return (await (await pending.value).path()).read_text()
