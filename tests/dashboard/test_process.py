"""The process model on the dashboard."""

import json
import re

import numpy as np
import pytest
from playwright.async_api import expect

from harness.traffic import Remote
from lagwatch import Process as Found
from lagwatch_service.simulation import PLANTS, Sensor
from lagwatch_service.simulation.histories import history, step_test
from lagwatch_service.simulation.loops import Process
from tests.dashboard.pages import HOSTILE, download, drop, expect_no_markup_ran, expect_state, plotted, press, table

pytestmark = pytest.mark.asyncio(loop_scope="session")


@pytest.mark.slow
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
    await page.reload()
    await expect(page.locator(".stretch")).to_contain_text("Fitted to samples 63")
    await expect(page.locator(".sentence")).to_contain_text("u never moves")
    await press(page, "Fit all samples")
    await expect(page.locator(".sentence")).to_contain_text("The gain is 0.70")


CONTRADICTIONS = re.compile("Blocked|no response|holds convergence back|Don't rely", re.IGNORECASE)


@pytest.mark.slow
async def test_a_streamed_step_test_goes_from_waiting_to_its_answer_with_no_contradiction(page, service, name):
    u, y, step = step_test(np.random.default_rng(0), Process(2.0, 30, dead_time=5))
    await page.goto(f"{service.url}/#/start")
    await press(page, "New session")
    await page.get_by_label("Name", exact=True).fill(name)
    await press(page, "Create")
    await expect(page.locator(".sentence")).to_have_text("Waiting for samples.")
    session, sent = Remote(service, name, None), 0
    stages = [
        (step, "Waiting", "Waiting for a move"),
        (step + 25, "Waiting", "Waiting for y"),
        (len(u), "Converged", ""),
    ]
    for stop, state, words in stages:
        status = session.send(u[sent:stop], y[sent:stop])["status"]
        await expect(page.locator(".sentence")).to_have_text(status["summary"])
        await expect_state(page, state)
        await expect(page.locator("main")).not_to_contain_text(CONTRADICTIONS, use_inner_text=True)
        assert words in status["summary"]
        sent = stop
    assert status["process"]["gain"] == pytest.approx(2, rel=0.05)
    await expect(page.locator(".gains")).to_contain_text(f"Kp {status['process']['tuning']['kp']:.3g} ")
    assert json.loads(await download(page, "Model (JSON)")) == status["process"]
    await page.get_by_role("link", name="Overview").click()
    await page.get_by_label("Search sessions").fill(name)
    await expect(page.locator(".of-answer")).to_have_text([re.compile(f"Gain {status['process']['gain']:.3g}, dead")])


@pytest.mark.slow
async def test_a_step_test_in_a_session_of_taps_leads_with_the_process_model(page, service, name):
    u, y, _ = step_test(np.random.default_rng(0), Process(2.0, 30, dead_time=5))
    session = Remote(service, name, {})
    session.send(u, y)
    await page.goto(f"{service.url}/#{name}")
    await expect_state(page, "Trusted")
    await expect(page.locator("main")).not_to_contain_text(CONTRADICTIONS, use_inner_text=True)
    assert json.loads(await download(page, "Model (JSON)"))["gain"] == pytest.approx(2, rel=0.05)
    await press(page, "Replay with method = auto")
    await expect_state(page, "Converged")


@pytest.mark.slow
async def test_a_log_that_begins_with_its_step_is_answered_once_u_before_is_given(page, service, name):
    y = (
        20
        + Process(0.5, 40, dead_time=4).respond(np.full(400, 10.0))
        + 0.02 * np.random.default_rng(0).normal(size=400)
    )
    await page.goto(f"{service.url}/#/start")
    await drop(page, f"{name}.csv", table("t,u,y", range(400), [30] * 400, y))
    await expect(page.locator(".facts")).to_contain_text("u_before")
    await page.get_by_label("u rested before at").fill("20")
    await page.keyboard.press("Enter")
    await expect(page.locator(".sentence")).to_contain_text(re.compile(r"gain is 0\.(5|49)"))
    assert page.url.endswith("?u_before=20")


@pytest.mark.slow
async def test_a_loop_shows_its_names_its_clock_its_episodes_and_todays_tuning(page, service, name):
    truth, start = Process(1.3, 20, dead_time=8), 1_767_225_600
    log = history(np.random.default_rng(3), length=150, moves=4, shutdown=False, process=truth)
    session = Remote(service, name, {"method": "process", "sample_period": 10})
    names = {"u": f"{name}.OP", "y": "<b>PV</b> & %{x}", "setpoint": f"{name}.SP"}
    service.http.put(session.path + "/signals", json=names).raise_for_status()
    t = (start + 10 * np.arange(len(log.u))).tolist()
    body = [{"signal": signal, "t": t, "value": getattr(log, role).tolist()} for role, signal in names.items()]
    service.http.post("/v1/readings", json=body).raise_for_status()
    process = Found.model_validate(session.status()["process"])
    await page.goto(f"{service.url}/#{name}")

    record = page.locator(".chart-record .plot")
    await expect(record.locator(".ytitle")).to_have_text(names["y"])
    x, shapes = await record.evaluate("(node) => [node.data[0].x[0], node.layout.shapes.map(({name}) => name)]")
    assert (x, shapes.count("Episode")) == ("2026-01-01T00:00:00.000", sum(each.used for each in process.episodes))
    assert shapes.count("Episode") > 1
    assert list(await plotted(page, "setpoint")) == ["Today", "With these settings"]
    await expect(page.locator(".gains dd").last).to_contain_text(f"Kp {process.controller.kp:.3g} ")

    await page.get_by_label("Controller").select_option("PID")
    await page.get_by_label("Times in").select_option("repeats")
    await page.get_by_label("Span of y").fill("400")
    pid = process.tune("PID")
    typed = f"Kp {4 * pid.kp:.3g} · {60 / pid.ti:.3g} repeats/min · Td {pid.td / 60:.3g} min"
    await expect(page.locator(".gains dd").first).to_have_text(typed)

    box = await page.locator(".chart-record .nsewdrag").first.bounding_box()
    await page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
    await page.mouse.down()
    await page.mouse.move(box["x"] + 0.75 * box["width"], box["y"] + 50, steps=5)
    await page.mouse.up()
    await expect(page).to_have_url(re.compile("last="))
    ends = [int(number) for number in re.findall(r"=(\d+)", page.url)]
    assert ends == pytest.approx([0.5 * len(t), 0.75 * len(t)], rel=0.01)


@pytest.mark.slow
async def test_a_files_load_has_its_share_and_its_name_stays_text(page, service, name):
    rng = np.random.default_rng(0)
    u, load = np.repeat(rng.normal(size=20), 150), np.repeat(rng.normal(size=30), 100)
    share = Process(3.0, 25, dead_time=12).respond(load - load[0])
    y = Process(1.0, 20, dead_time=4).respond(u - u[0]) + share + 0.02 * rng.normal(size=3000)
    text = table('time,valve,flow,"' + HOSTILE.replace('"', '""') + '"', 1_767_225_600 + np.arange(3000), u, y, load)
    service.http.post(f"/v1/sessions/{name}/file?u=valve&y=flow&load=4", content=text).raise_for_status()
    await page.goto(f"{service.url}/#{name}")
    [drawn] = (await plotted(page, "shares")).values()
    assert np.ptp(drawn) == pytest.approx(np.ptp(share), rel=0.03)
    await expect(page.locator(".loads td")).to_have_text(
        [HOSTILE, re.compile(r"Gain (3\.0|2\.9)"), re.compile("Gain .[23]")]
    )
    await expect(page.locator(".chart-record .ytitle")).to_have_text("flow")
    await expect(page.locator(".chart-record .xtitle")).to_have_text("Time (UTC)")
    await expect_no_markup_ran(page)
