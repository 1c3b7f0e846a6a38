import subprocess
import sys

import numpy as np
import pytest
from playwright.async_api import expect

from lagwatch import Config, Identifier, StatusWarning, plot_process
from lagwatch.process.results import Actuator
from lagwatch_service.dashboard.report import render_report
from lagwatch_service.simulation import PLANTS, Sensor
from tests.dashboard.pages import HOSTILE, SETTINGS, expect_no_markup_ran, expect_state, headline, plotted, record

in_browser = pytest.mark.asyncio(loop_scope="session")


def results(u, y, **settings):
    plant = Identifier(Config(**settings))
    events = plant.update(u, y)
    status = plant.status()
    return {
        "status": status.model_dump(mode="json"),
        "model": plant.model().model_dump(mode="json") if status.estimate else None,
        "history": plant.history().model_dump(mode="json"),
        "events": [event.model_dump(mode="json") for event in events],
    }


@pytest.fixture
def open_report(page, tmp_path):
    async def open_report(found, title="plant.csv", notes=()):
        path = tmp_path / "report.html"
        path.write_text(render_report(title, notes=notes, **found), encoding="utf-8")
        await page.goto(path.as_uri())

    return open_report


@in_browser
async def test_it_draws_the_model_with_no_request_and_keeps_text_as_text(page, open_report):
    found = results(*record(600), **SETTINGS)
    found["status"]["warnings"] = [{"code": "x", "blocking": False, "detail": HOSTILE, "suggestion": {"a": HOSTILE}}]
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    await open_report(found, title=HOSTILE, notes=[HOSTILE])

    await expect_state(page, "Converged")
    await expect(headline(page, "Delay")).to_have_text("3 taps · 150 ms")
    model = found["model"]
    window = slice(model["d"], model["m"])
    taps, reach = np.array(model["taps"][window]), 1.96 * np.array(model["std"][window])
    impulse = await plotted(page, "impulse")
    assert impulse["Taps"] == model["taps"][window]
    assert impulse["95% band"] == pytest.approx([*(taps + reach), *(taps - reach)[::-1]])
    assert impulse["Smooth taps"] == model["smooth"]["taps"]
    assert (await plotted(page, "step"))["Step response"] == model["step_response"]
    bode = await plotted(page, "frequency")
    assert bode["dB"][-1] == pytest.approx(20 * np.log10(0.75), abs=0.1)
    assert bode["degrees"][-1] == pytest.approx(-540, abs=1)
    assert (await plotted(page, "snr"))["SNR"] == found["history"]["snr_db"]
    assert (await plotted(page, "window"))["m* (length)"] == found["history"]["m"]
    await page.locator(".chart-impulse .plot").hover()
    await expect(page.locator(".chart-impulse .hovertext").first).to_be_visible()

    for place in ("h1", ".warning p", ".notes li"):
        await expect(page.locator(place)).to_have_text(HOSTILE)
    await expect_no_markup_ran(page)
    assert requests == [page.url]


@pytest.mark.slow
@in_browser
async def test_modes_are_listed_in_hertz_and_percent(page, open_report):
    grid = PLANTS["grid"]
    found = results(*Sensor(grid).read(grid.samples), **grid.settings)
    await open_report(found)
    await expect(page.locator(".modes th")).to_have_text(["Frequency (Hz)", "Damping (%)"])
    shown = [float(text.split()[0]) for text in await page.locator(".modes td").all_inner_texts()]
    modes = found["model"]["modes"]
    assert shown == pytest.approx([x for m in modes for x in (m["frequency_hz"], 100 * m["damping_ratio"])], rel=0.01)


@pytest.mark.slow
@in_browser
@pytest.mark.parametrize(("count", "state"), [(5, "Too few samples"), (400, "Blocked")])
async def test_a_record_with_no_answer_shows_no_delay(page, open_report, count, state):
    await open_report(results(record(count)[0], [0.0] * count, max_length=16))
    await expect_state(page, state)
    await expect(headline(page, "Delay")).to_have_text("\N{EN DASH}")


@in_browser
@pytest.mark.slow
async def test_an_approximate_model_leads_with_its_limits_and_a_cautious_tuning(page, open_report):
    u, y = Sensor(PLANTS["heater"]).read(900)
    plot = plot_process(u, y, 2)
    process = plot.process.with_doubt(StatusWarning(code="nonlinear", blocking=True, detail="The valve has slack."))
    process = process.model_copy(update={"drift": 0.4, "actuator": Actuator(slack=1.5, high=80)})
    await open_report(results(u, y) | {"plot": plot.model_copy(update={"process": process}).model_dump(mode="json")})
    await expect_state(page, "Approximate")
    await expect(page.locator(".sentence")).to_have_text(process.summary)
    await expect(page.locator(".facts .notice")).to_have_text("The valve has slack.")
    for words in ("drifts by 0.4", "no effect above 80", "u moves by 1.5 before"):
        await expect(page.locator(".facts")).to_contain_text(words)
    await expect(page.locator(".tuning > h2")).to_contain_text("Cautious tuning")
    await expect(page.locator(".gains dd").first).to_contain_text(f"Kp {process.cautious_tuning.kp:.3g} ")
    await expect(page.locator(".headlines")).to_be_hidden()


def test_a_title_that_is_not_valid_unicode_can_be_written():
    page = render_report("a\udcff.csv", notes=["\udcff"], **results([], []))
    assert b"<h1>a?.csv</h1>" in page.encode()


def test_it_does_not_import_the_web_framework():
    code = "import sys, lagwatch_service.dashboard.report; sys.exit('fastapi' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
