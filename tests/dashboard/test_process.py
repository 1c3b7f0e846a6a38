"""A step test on the dashboard."""

import numpy as np
import pytest
from playwright.async_api import expect

from lagwatch_service.simulation import PLANTS, Sensor
from tests.dashboard.pages import drop, plotted, press, table

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def test_a_dropped_step_test_gives_the_model_the_overlay_and_the_tuning(page, service, name):
    u, y = Sensor(PLANTS["heater"]).read(900)
    await page.goto(f"{service.url}/#/start")
    await drop(page, f"{name}.csv", table("t,u,y", 2 * np.arange(900), u, y))
    await expect(page.locator(".sentence")).to_contain_text("The gain is 0.70")
    curves = await plotted(page, "record")
    assert (curves["u"], np.std(np.subtract(curves["Model"], y)) < 0.25) == (u.tolist(), True)

    advised = await plotted(page, "load")
    await expect(page.locator(".gains")).to_contain_text("(advised)")
    await page.get_by_role("slider").fill("0")
    await expect(page.locator(".gains")).not_to_contain_text("(advised)")
    assert max((await plotted(page, "load"))["y"]) > 1.3 * max(advised["y"])

    await page.locator(".chart-record").scroll_into_view_if_needed()
    box = await page.locator(".chart-record .nsewdrag").first.bounding_box()
    await page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 0.95 * box["width"], box["y"] + 50, steps=5)
    await page.mouse.up()
    await expect(page.locator(".sentence")).to_contain_text("u never moves")
    await expect(page.locator(".stretch")).to_contain_text("Fitted to samples 63")
    await press(page, "Fit all samples")
    await expect(page.locator(".sentence")).to_contain_text("The gain is 0.70")
