"""A watched signal on clock time, with its alarms marked: on the dashboard, and in the report on many channels."""

import asyncio
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.async_api import expect

from harness.feeds import Watched
from harness.traffic import Remote
from tests.dashboard.pages import expect_no_markup_ran, plotted
from tests.grid_recording import NAMES, START, write_recording

pytestmark = [pytest.mark.asyncio(loop_scope="session"), pytest.mark.slow]


async def shaded(plot):
    """The shades of a chart, in seconds from the start."""
    await expect(plot).to_be_visible()
    shapes = await plot.evaluate("(node) => node.layout.shapes.filter(({type}) => type === 'rect')")
    return [
        [datetime.fromisoformat(shape[end]).replace(tzinfo=UTC).timestamp() - START for end in ("x0", "x1")]
        for shape in shapes
    ]


async def test_the_dashboard_plots_the_signal_with_its_alarm(page, service, name):
    y, session = Watched(0).samples()[1], Remote(service, name, Watched.settings)
    session.post(json={"t": (START + np.arange(len(y)) / 5).tolist(), "y": y.tolist()}).raise_for_status()
    await page.goto(f"{service.url}/#{name}")
    drawn = (await plotted(page, "signal"))["y"]
    assert (min(drawn), max(drawn)) == (y.min(), y.max())
    times = [(event["sample"] - 1) / 5 for event in session.events()]
    assert await shaded(page.locator(".chart-signal .js-plotly-plot")) == [pytest.approx(times, abs=0.01)]


async def test_the_report_plots_each_channel_and_keeps_names_as_text(page, lagwatch, tmp_path):
    path = write_recording(tmp_path / "event.csv", "<b>North<img src=x>")
    run = await asyncio.to_thread(lagwatch, "identify", path, "--oscillations", "--report", tmp_path / "report.html")
    assert run.code == 0, run
    await page.goto((tmp_path / "report.html").as_uri())
    await expect(page.locator(".sentence")).to_contain_text("1 event")
    await expect(page.locator(".channels td").first).to_have_text("<b>North<img src=x> L2 P (MW)")
    plots = page.locator(".chart-signal .js-plotly-plot")
    await expect(plots).to_have_count(len(NAMES))
    ((start, end),) = await shaded(plots.first)
    assert (120 < start < 160, end > 180, await shaded(plots.last)) == (True, True, [])
    await expect_no_markup_ran(page)
