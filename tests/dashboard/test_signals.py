"""Picking signals on the dashboard, and a watched grid."""

import numpy as np
import pytest
from playwright.async_api import expect

from harness.feeds import Watched
from tests.dashboard.pages import HOSTILE, expect_no_markup_ran, plotted, press

pytestmark = pytest.mark.asyncio(loop_scope="session")


@pytest.mark.slow
async def test_one_picked_signal_is_watched_and_its_name_stays_text(page, service, name):
    signal, y = f"{name} {HOSTILE}", Watched(0).samples()[1].tolist()

    def send(start, stop):
        t = (np.arange(start, stop) / 5).tolist()
        service.http.post("/v1/readings", json=[{"signal": signal, "t": t, "value": y[start:stop]}]).raise_for_status()

    send(0, 1)
    await page.goto(f"{service.url}/#/start")
    await press(page, "Pick signals")
    dialog = page.get_by_role("dialog")
    await dialog.get_by_label("Search").fill(name)
    await dialog.get_by_label("Output signal").select_option(signal)
    await dialog.get_by_label("Name").fill(name)
    await dialog.get_by_label("sample_period").fill("0.2")
    await press(dialog, "Create")
    await expect(dialog).to_be_hidden()
    send(1, 800)
    await expect(page.locator(".oscillations .sentence")).to_contain_text("forced oscillation at 1.2")
    send(800, 3000)
    await expect(page.locator(".oscillations .sentence")).not_to_contain_text("forced oscillation at")
    assert len(await plotted(page, "spectrum")) >= 2
    assert await plotted(page, "damping")
    await expect(page.locator(".chart-spectrum")).not_to_contain_text("forced")
    await press(page, "Signals")
    await expect(dialog.get_by_label("Output signal")).to_have_value(signal)
    await expect_no_markup_ran(page)
