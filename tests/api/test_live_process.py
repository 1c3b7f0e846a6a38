"""Sessions that look for the process model as the samples come."""

import subprocess

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness.servers import Service, need
from harness.traffic import SMALL, Remote, engine_part, receive_until, refusal, step_test, unbroken
from lagwatch_service.client import Client

U, Y = step_test(900)
PROCESS = {"method": "process", "sample_period": 2}


@pytest.fixture(scope="module")
def forgetful(tmp_path_factory):
    """It keeps few samples, and rebuilds a session for each request."""
    flags = ("--fsync", "no", "--retain-samples", 300, "--cache-bytes", 0)
    with Service(tmp_path_factory.mktemp("forgetful"), *flags) as running:
        yield running


def rest(session, start, count):
    noise = 0.1 * np.random.default_rng(start).standard_normal(count)
    return session.send(np.full(count, 50.0), 120 + noise, seq=start)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["process", "auto"])
def test_a_step_test_converges_on_the_socket_as_in_the_library(service, name, method):
    settings = SMALL | PROCESS | {"method": method}
    session = Remote(service, name, settings)
    with session.socket() as socket:
        for at in range(0, 900, 30):
            session.send(U[at : at + 30], Y[at : at + 30], seq=at)
        event = receive_until(socket, lambda message: message["type"] == "converged")[-1]
    assert (event["method"], event["process"]["gain"]) == ("process", pytest.approx(2, rel=0.03))
    assert event["process"]["dead_time"] == pytest.approx(15, abs=3)
    assert engine_part(session.status()) == unbroken(U, Y, settings)
    with Client(service.url) as client:
        assert client.process(name) == client.status(name).process
        assert [each.process.trusted for each in client.events(name, follow=False)] == [True]


@pytest.mark.slow
def test_the_model_outlasts_the_retained_samples_and_a_session_of_taps_says_that_its_test_is_gone(forgetful, name):
    live, taps = Remote(forgetful, name, PROCESS), Remote(forgetful, f"{name}-taps", SMALL | {"on_change": "off"})
    for session in (live, taps):
        session.send(U[:440], Y[:440], seq=0)
        assert session.get("/process").json()["trusted"]
        for start in range(440, 30_000, 5000):
            rest(session, start, 5000)
    assert live.get("/process").json()["gain"] == pytest.approx(2, rel=0.03)
    lost = taps.get("/process").json()
    assert (lost["trusted"], lost["warnings"][-1]["code"]) == (False, "not_retained")
    assert "no longer retained" in lost["summary"]


def test_a_session_with_no_taps_says_so(service, name):
    session = Remote(service, name, PROCESS)
    assert session.post("/samples?trace=true", json={"u": 1, "y": 1}).json()["trace"]["d"] == [None]
    assert refusal(session.get("/model"))[:2] == (409, "no-taps")


@pytest.mark.slow
def test_a_replay_can_change_the_method_and_drop_a_load(service, name):
    session = Remote(service, name, PROCESS | {"loads": ["wind"]})
    session.send(U, Y, loads={"wind": 3.0})
    status = session.post("/reset", json={"config": {"loads": []}, "replay": True}).raise_for_status().json()
    assert engine_part(status) == unbroken(U, Y, PROCESS, run=2)
    assert session.post("/reset", json={"config": {"method": "taps"}, "replay": True}).json()["samples"] == 900


def test_the_gauges_give_a_model_only_where_there_is_one(service, name):
    Remote(service, f"{name}-move", PROCESS).send(U, Y)
    Remote(service, f"{name}-rest", PROCESS).send(U[:100], Y[:100])
    text = service.http.get("/metrics/sessions", params={"prefix": name}).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    found = {
        (
            each.name.removeprefix("lagwatch_session_process_"),
            each.labels.pop("session")[-4:],
            *each.labels.values(),
        ): each.value
        for each in samples
        if "process" in each.name
    }
    assert (found["gain", "move"], found["time_constant", "move", "1", "s"]) == pytest.approx((2, 50), rel=0.05)
    assert (found["grade", "move", "trusted"], found["grade", "rest", "none"]) == (1, 1)
    assert ("gain", "rest") not in found
    subprocess.run([need("promtool"), "check", "metrics"], input=text.encode(), check=True)


def test_the_commands_send_and_watch_it(service, name, lagwatch, table):
    sent = lagwatch("send", table(u=U, y=Y), name, "--url", service.url, "--method", "process")
    watched = lagwatch("watch", name, "--url", service.url, "--until-converged")
    status = Remote(service, name, None).status()
    assert (sent.code, watched.code) == (0, 0)
    assert status["process"]["summary"] in sent.out
    assert watched.out.startswith(f"converged at sample {status['converged_at']}")
    assert status["summary"] in watched.out.splitlines()[-1]
