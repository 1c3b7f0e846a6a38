"""The dashboard in Chromium, against real services. The `page` fixture fails a test on any console error."""

import io
import json
import re

import numpy as np
import pytest
from playwright.async_api import expect

from tests.dashboard.pages import (
    HOSTILE,
    SETTINGS,
    download,
    drop,
    expect_no_markup_ran,
    expect_state,
    headline,
    plotted,
    press,
    record,
    table,
)

pytestmark = pytest.mark.asyncio(loop_scope="session")


def post(service, name, u, y):
    return service.http.post(f"/v1/sessions/{name}/samples", json={"u": u, "y": y}).raise_for_status().json()


def create(service, name, **settings):
    service.http.put(f"/v1/sessions/{name}", json=SETTINGS | settings).raise_for_status()


def status(service, name):
    return service.http.get(f"/v1/sessions/{name}").raise_for_status().json()


@pytest.mark.slow
async def test_a_session_converges_takes_a_file_and_survives_a_restart(page, start_service):
    service = start_service("--fsync", "no")
    requests, sockets = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("websocket", lambda socket: sockets.append(socket.url))
    await page.goto(service.url)
    await expect(page.get_by_text("Drop a recording anywhere on this page", exact=True)).to_be_visible()

    await press(page, "New session")
    await page.get_by_label("Name", exact=True).fill("rig")
    for key, value in SETTINGS.items():
        await page.get_by_label(key, exact=True).fill(str(value))
    await page.get_by_label("method", exact=True).select_option("taps")
    await press(page, "Create")
    await expect_state(page, "Warming up")

    u, y = record(600)
    needed = post(service, "rig", u[:20], y[:20])["status"]["samples_needed"]
    bar = page.get_by_role("progressbar", name="Warm-up")
    await expect(bar).to_have_attribute("value", "20")
    await expect(bar).to_have_attribute("max", str(20 + needed))
    assert not any(url.endswith("/model") for url in requests)

    post(service, "rig", u[20:300], y[20:300])
    await expect_state(page, "Converged")
    await expect(headline(page, "Delay")).to_have_text("3 taps · 150 ms")
    assert max((await plotted(page, "impulse"))["Taps"]) == pytest.approx(1, abs=0.01)
    assert any(url.endswith("/model") for url in requests)

    await drop(page, "more.csv", table("u,y", u[300:], y[300:]))
    await page.get_by_label("Add to rig").check()
    await press(page, "Read file")
    await expect(headline(page, "Samples")).to_have_text("600")

    service.stop()
    await expect(page.locator("#connection")).to_have_text("Reconnecting")
    await expect(page.get_by_role("alert")).to_contain_text("may be out of date")
    service.start()
    post(service, "rig", *record(600, delay=6, seed=1))
    await expect(page.locator("#connection")).to_have_text("Live")
    await expect(page.locator(".events li strong")).to_have_text(["Converged", "Plant changed", "Converged"])
    await expect(headline(page, "Delay")).to_have_text("6 taps · 300 ms")
    await expect(page.get_by_role("alert")).to_have_count(0)
    assert "after=" in sockets[-1]
    assert all(url.startswith(service.url) for url in requests)


@pytest.mark.slow
async def test_a_dropped_file_is_asked_about_and_its_text_stays_text(page, service, name):
    await page.goto(f"{service.url}/#/start")
    u, y = record(400)
    header = ",".join('"' + text.replace('"', '""') + '"' for text in ("spare", "valve <b>", HOSTILE))
    await drop(page, f"{name}<img src=x>.csv", table(header, record(400, seed=1)[0], u, y))
    await expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("valve <b>")
    await expect(page.locator(".previews figcaption span")).to_have_text(["spare", "valve <b>", HOSTILE])
    await page.get_by_label("Input column").select_option("valve <b>")
    await page.get_by_label("Output column").select_option(HOSTILE)
    await expect_no_markup_ran(page)
    await press(page, "Read file")

    await expect(page.locator("#message")).to_contain_text(f"Took 400 samples from {name}<img src=x>.csv")
    await expect(page.get_by_role("heading", level=1)).to_have_text(f"{name}-img-src-x")
    await expect(headline(page, "Delay")).to_have_text("3 taps")
    await expect_no_markup_ran(page)

    await press(page, "Choose other columns")
    await page.get_by_label("Input column").fill("spare")
    await page.get_by_label("Output column").fill("3")
    await press(page, "Read file")
    await expect(page.get_by_role("heading", level=1)).to_have_text(f"{name}-img-src-x-2")
    await expect_state(page, "No model")
    await page.get_by_text("The response, tap by tap").click()
    await expect(page.locator(".headlines")).to_contain_text("no response found")
    await expect(page.locator(".chart-impulse")).to_be_hidden()


@pytest.mark.slow
async def test_a_picked_file_can_be_downloaded_reset_and_deleted(page, service, name, tmp_path):
    create(service, name, u_range=[-9, 9])
    u, y = record(400)
    (tmp_path / "rig.csv").write_text(table("u,y", u, y))
    await page.goto(f"{service.url}/#{name}")
    async with page.expect_file_chooser() as chooser:
        await press(page, "Add a file")
    await (await chooser.value).set_files(tmp_path / "rig.csv")
    await expect_state(page, "Converged")

    model = service.http.get(f"/v1/sessions/{name}/model").json()
    assert json.loads(await download(page, "Model (JSON)")) == model
    taps = np.genfromtxt(io.StringIO(await download(page, "Taps (CSV)")), delimiter=",", names=True)
    assert (taps["tap"].tolist(), taps["std"].tolist(), taps["seconds"][3]) == (model["taps"], model["std"], 0.15)
    assert await download(page, "Samples (CSV)") == service.http.get(f"/v1/sessions/{name}/samples").text

    dialog = page.get_by_role("dialog")
    await press(page, "Reset")
    await dialog.get_by_label("epsilon").fill("2")
    await press(dialog, "Reset")
    await expect(dialog.get_by_role("alert")).to_contain_text("epsilon")
    await dialog.get_by_label("epsilon").fill(".02")
    await dialog.get_by_label("sample_period").clear()
    await dialog.get_by_label("Read the retained samples").uncheck()
    await press(dialog, "Reset")
    await expect_state(page, "Warming up")
    await expect(page.locator(".chart-impulse")).to_be_hidden()
    config = status(service, name)["config"]
    assert [config[key] for key in ("epsilon", "sample_period", "max_length", "u_range")] == [0.02, None, 16, [-9, 9]]

    await press(page, "Delete")
    await page.keyboard.press("Enter")  # Cancel has the focus.
    await expect(dialog).to_have_count(0)
    assert status(service, name)["run"] == 2
    await press(page, "Delete")
    await press(dialog, "Delete")
    await expect(page.locator("#start")).to_be_visible()
    assert service.http.get(f"/v1/sessions/{name}").status_code == 404


@pytest.mark.slow
async def test_a_suggestion_is_applied_with_one_button_on_a_phone(page, service, name):
    create(service, name)
    u = np.random.default_rng(0).standard_normal(1500)
    y = np.convolve(u, 0.8 ** np.arange(200) * np.arange(200))[:1500]
    warnings = post(service, name, u.tolist(), y.tolist())["status"]["warnings"]
    suggestion = next(warning["suggestion"] for warning in warnings if warning["code"] == "response_truncated")
    await page.set_viewport_size({"width": 360, "height": 740})
    await page.goto(f"{service.url}/#{name}")
    await expect_state(page, "Blocked")
    await plotted(page, "impulse")
    assert await page.evaluate("document.documentElement.scrollWidth") == 360

    await page.get_by_role("button", name="Replay with").click()
    await expect(page.locator(".events")).to_contain_text("Reset")
    after = status(service, name)
    assert after["config"].items() >= suggestion.items()
    assert after["rows"] > 0


async def test_it_follows_a_change_a_deletion_and_a_new_session_of_the_same_name(page, service, name):
    create(service, name)
    post(service, name, *record(400))
    await page.goto(f"{service.url}/#{name}")
    await expect_state(page, "Converged")
    post(service, name, *record(40, delay=6, seed=1))
    await expect_state(page, "Warming up")
    await expect(page.locator(".previous")).to_have_text(re.compile(r"Last converged.*run 1.*delay 3 taps \(150 ms\)"))

    service.http.delete(f"/v1/sessions/{name}").raise_for_status()
    await expect(page.get_by_role("heading", level=1)).to_have_text(f"No session named {name}")
    create(service, name)
    await expect(headline(page, "Samples")).to_have_text("0")
    await expect(page.locator(".events li")).to_have_count(0)


@pytest.mark.slow
async def test_the_model_is_fetched_far_less_often_than_samples_come(page, service, name):
    create(service, name)
    u, y = record(400)
    post(service, name, u[:300], y[:300])
    fetches = []
    page.on("request", lambda request: request.url.endswith("/model") and fetches.append(request))
    await page.clock.install()
    await page.goto(f"{service.url}/#{name}")
    await plotted(page, "step")
    await page.clock.pause_at(await page.evaluate("Date.now() / 1000 + 30"))
    for pair in zip(u[300:], y[300:], strict=True):
        post(service, name, *pair)
    await page.clock.resume()
    await page.wait_for_function("() => document.querySelector('.chart-snr .plot').data[0].x.at(-1) === 400")
    assert 2 <= len(fetches) <= 10


@pytest.mark.slow
async def test_tokens_and_paging(page, start_service):
    tokens = {"LAGWATCH_TOKEN": "write+/=~token-0123456789", "LAGWATCH_READ_TOKEN": "read???>>>token-0123456789"}
    service = start_service("--fsync", "no", env=tokens)
    for number in range(23):
        create(service, f"s{number:02}")
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    dialog = page.get_by_role("dialog")

    async def enter(token):
        await dialog.get_by_label("Token", exact=True).fill(token)
        await press(dialog, "Use token")

    await page.goto(service.url)
    await press(page, "Enter the token")
    await enter("wrong")
    await expect(dialog.get_by_role("alert")).to_have_text("The service doesn't accept that token.")
    await enter(tokens["LAGWATCH_READ_TOKEN"])
    await page.locator("#overview").get_by_role("link", name="s00").click()
    await expect(page.locator("#connection")).to_have_text("Live")

    names = page.locator("#session-list strong")
    await expect(names).to_have_count(20)
    await press(page, "Next")
    await expect(names).to_have_text(["s20", "s21", "s22"])
    await page.get_by_role("link", name="s21").click()
    await expect(page.get_by_role("heading", level=1)).to_have_text("s21")
    await expect(page.get_by_role("heading", level=1)).to_be_focused()
    await press(page, "Previous")
    await expect(names).to_have_count(20)

    await press(page, "Delete")
    await press(dialog, "Delete")
    await expect(dialog.get_by_role("alert")).to_contain_text("token")
    await page.keyboard.press("Escape")
    await expect(dialog).to_have_count(0)
    await press(page, "Token")
    await enter(tokens["LAGWATCH_TOKEN"])
    await expect(dialog).to_have_count(0)
    await page.reload()
    await expect_state(page, "Warming up")
    await drop(page, "rig.csv", table("u,y", *record(400)))
    await expect_state(page, "Converged")
    assert status(service, "s21")["samples"] == 400
    assert not any("0123456789" in address for address in addresses)
