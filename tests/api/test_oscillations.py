"""A watched grid through the service, the client, the command and Prometheus's gauges."""

import json
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness.feeds import Watched
from harness.servers import need
from harness.traffic import Remote, engine_part, plant, refusal
from lagwatch_service.client import Client
from tests.measured import measured

GRID = Watched(0)
RULES = Path(__file__).parents[2] / "deploy/alerts.yml"


def test_y_alone_gives_the_librarys_events_status_and_spectrum(service, name):
    (events, status, spectrum), y = GRID.unbroken, GRID.samples()[1]
    session = Remote(service, name, GRID.settings)
    session.post(json={"y": y[:100].tolist(), "seq": 0}).raise_for_status()
    with Client(service.url) as client:
        for _ in range(2):
            client.send(name, None, y, seq=0)
        heard = [(each.type, each.kind, each.sample) for each in client.events(name, follow=False)]
        assert client.spectrum(name).model_dump(mode="json") == spectrum
    assert heard == [(each["type"], "forced", each["sample"]) for each in events] != []
    assert engine_part(session.status()) == status


def test_another_session_needs_u_and_has_no_spectrum(service, name):
    session = Remote(service, name)
    assert refusal(session.post(json={"y": 1}))[0] == 422
    assert refusal(session.get("/spectrum"))[1] == "not-watched"
    assert "oscillations" not in session.status()["config"]


def test_the_gauges_and_the_example_rules(service, name):
    Remote(service, f"{name}-loop").send(*plant(600))
    Remote(service, f"{name}-grid", GRID.settings).send(*(column[:800] for column in GRID.samples()))
    text = service.http.get("/metrics/sessions", params={"prefix": name}).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(each.name, each.labels.pop("session", "")[-4:], *each.labels.values()): each.value for each in samples}
    assert values["lagwatch_session_gain", "loop"] == pytest.approx(1, abs=0.02)
    assert values["lagwatch_session_delay_lags", "loop"] == 3
    assert values["lagwatch_session_alarms", "grid", "forced"] == 1
    assert name not in service.http.get("/metrics").text
    subprocess.run([need("promtool"), "check", "metrics"], input=text.encode(), check=True)
    subprocess.run([need("promtool"), "check", "rules", RULES], check=True)


def test_identify_takes_a_file_of_one_signal(lagwatch, table):
    run = lagwatch("identify", table(t=np.arange(3000) / 5, frequency=GRID.samples()[1]))
    assert (run.code, "1.2 Hz" in run.out, "forced" in run.out) == (0, True, True), run


@pytest.mark.slow
def test_the_swing_before_the_iberian_blackout_raises_an_alarm(service, name):
    query = {"y": "AnalyzerL1Frequency", "config": '{"oscillations": {}}'}
    path = measured("pmu/toledo.csv")
    reply = service.http.post(f"/v1/sessions/{name}/file", params=query, content=path.read_bytes()).json()
    alarms = [each for each in reply["events"] if each["type"] == "alarm" and abs(each["frequency_hz"] - 0.21) < 0.03]
    assert [each for each in alarms if 79 <= each["sample"] / 30 <= 83]  # minutes after 11:00
    assert "band_cut" in [warning["code"] for warning in reply["status"]["warnings"]]


def test_a_record_with_gaps_gives_finite_modes(lagwatch):
    status = lagwatch("identify", measured("pmu/ambient.csv"), "--y", "Frequency", "--oscillations", "--json").json[
        "status"
    ]
    assert status["missing"] > 0
    assert np.isfinite([list(mode.values()) for mode in status["oscillations"]["modes"]]).all()
    assert status["oscillations"]["modes"]


def test_the_example_rules_notice_a_dead_service(tmp_path):
    series = {"series": "lagwatch_sessions_cut_short", "values": "0x5 stale"}
    firing = {"labels": 'ALERTS{alertname="ServiceDown",alertstate="firing",severity="critical"}', "value": 1}
    checks = [
        {"expr": "ALERTS", "eval_time": at, "exp_samples": alerts} for at, alerts in (("5m", []), ("10m", [firing]))
    ]
    test = {"interval": "1m", "input_series": [series], "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    subprocess.run([need("promtool"), "test", "rules", tmp_path / "test.yml"], check=True)


def test_a_sensor_that_sends_nulls_grows_old(service, name):
    session = Remote(service, name)
    session.send([1], [1])
    time.sleep(0.5)
    session.send([1], [np.nan])
    text = service.http.get("/metrics/sessions", params={"prefix": name}).text
    [age] = [each for each in text_string_to_metric_families(text) if each.name.endswith("sample_age_seconds")]
    assert age.samples[0].value > 0.49
