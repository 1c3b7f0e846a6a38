"""The overview of a site."""

import pytest
from playwright.async_api import expect

from harness.traffic import Remote, plant
from tests.dashboard import site
from tests.dashboard.pages import expect_state, press

pytestmark = [pytest.mark.asyncio(loop_scope="session"), pytest.mark.slow]


async def test_every_troubled_session_of_a_site_is_on_the_first_screen_or_one_click_from_it(page, start_service):
    service = start_service("--fsync", "no")
    site.build(service, loops=300, grids=20)
    await page.goto(service.url)
    links, states = page.locator("#overview-rows a"), page.locator(".of-state")
    troubled = [(name, state) for state, names in site.TROUBLED.items() for name in names]
    await expect(page.locator(".tile strong")).to_have_text(["320", "3", "2", "0", "1", "1", "6"])
    assert list(zip(await links.all_inner_texts(), await states.all_inner_texts(), strict=True))[:7] == troubled
    await expect(links.nth(6)).to_be_in_viewport()
    await expect(page.locator(".group")).to_contain_text(["3 signals in alarm at 1.2 Hz", "Other sessions"])
    await expect(page.locator(".of-health").nth(5)).to_contain_text("Oscillating, every 1")
    await expect(states.nth(7)).to_have_text("Waiting")
    await press(page.locator("#overview"), "Next")
    await expect(links.first).to_have_text("TIC-093")

    await page.set_viewport_size({"width": 360, "height": 740})
    for tile, state in (
        ("In alarm", "Alarm"),
        ("Silent", "Silent"),
        ("Unhealthy", "Oscillating"),
        ("Blocked", "Blocked"),
    ):
        await page.locator(".tile", has_text=tile).click()
        await expect(links).to_have_text(site.TROUBLED[state])
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
    await page.goto(f"{service.url}/#pmu-19")
    await expect_state(page, "Silent")
    await expect(page.locator("main .good:visible")).to_have_count(0)


async def test_a_converged_session_whose_sender_has_died_stops_looking_well(page, service, name):
    Remote(service, name).send(*plant(600))
    await page.clock.install()
    await page.goto(f"{service.url}/#{name}")
    await expect_state(page, "Converged")
    await page.clock.fast_forward("10:00")
    await expect_state(page, "Silent")
    await expect(page.locator(".state")).to_contain_text("10 min ago")
