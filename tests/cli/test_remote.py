"""`send`, `watch` and `simulate`, against a real service."""

import json
import subprocess
import sys

import numpy as np
import pytest

from harness.servers import clean_environment, free_port
from lagwatch_service.simulation import PLANTS, Sensor

U, Y = Sensor(PLANTS["system2"], seed=3).read(6000)


@pytest.fixture
def send(lagwatch, service, name):
    return lambda path, *flags: lagwatch("send", path, name, "--url", service.url, *flags)


@pytest.mark.slow
def test_send_gives_the_result_of_identify(send, lagwatch, table):
    rows = np.delete(np.arange(6000), [700, 701, 5000])
    path = table(t=rows / 50, u=U[rows], y=Y[rows])
    reply = send(path, "--json", "--epsilon", 0.02).json
    offline = lagwatch("identify", path, "--json", "--epsilon", 0.02).json["status"]
    assert {key: reply["status"][key] for key in offline} == offline
    assert (reply["accepted"], reply["missing"], offline["config"]["sample_period"]) == (5997, 3, 0.02)


@pytest.mark.slow
def test_sending_again_adds_only_what_is_new(send, table):
    assert "Sent 900 new samples." in send(table(u=U[:900], y=Y[:900])).out
    assert "Sent 0 new samples, 900 already there." in send(table(u=U[:900], y=Y[:900])).out
    assert "Sent 100 new samples, 900 already there." in send(table(u=U[:1000], y=Y[:1000])).out

    other = table(u=U[1000:1500], y=Y[1000:1500])
    assert "--append" in send(other).error
    assert "max_length 128" in send(other, "--append", "--max-length", 64).error
    status = send(other, "--append", "--json").json["status"]
    assert (status["samples"], status["missing"]) == (1500, 0)


def test_files_with_their_own_numbers_follow_on(send, table):
    send(table(seq=range(100, 200), u=U[:100], y=Y[:100]))
    status = send(table(seq=range(205, 300), u=U[105:200], y=Y[105:200]), "--json").json["status"]
    assert (status["samples"], status["missing"]) == (200, 5)


def test_unnumbered_samples_may_be_the_same_file(send, table, service, name):
    path = table(u=U[:50], y=Y[:50])
    service.http.put(f"/v1/sessions/{name}", json={})
    service.http.post(f"/v1/sessions/{name}/samples", content=path.read_bytes(), headers={"content-type": "text/csv"})
    assert "--append" in send(path).error
    assert send(path, "--append", "--json").json["status"]["samples"] == 100


def test_watch_shows_what_simulate_posted(lagwatch, service, name, monkeypatch):
    monkeypatch.setenv("LAGWATCH_URL", service.url)
    assert "no session" in lagwatch("watch", name).error
    assert f"{name}: converged" in lagwatch("simulate", "--session", name).out
    event, status = lagwatch("watch", name, "--until-converged").out.splitlines()
    assert event.startswith("converged at sample")
    assert "delay 11 taps" in status
    lines = lagwatch("watch", name, "--until-converged", "--json", "--after", "1-gone").out.splitlines()
    assert [json.loads(line)["type"] for line in lines] == ["gap", "converged", "status"]


def test_watch_follows_through_a_pipe_until_the_session_is_deleted(service, name):
    service.http.put(f"/v1/sessions/{name}", json={})
    command = [sys.executable, "-m", "lagwatch_service", "watch", name, "--url", service.url]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, env=clean_environment(PYTHONUNBUFFERED="")) as watch:
        try:
            assert "warming up" in watch.stdout.readline()
            service.http.post(f"/v1/sessions/{name}/samples", json={"u": U[:2000].tolist(), "y": Y[:2000].tolist()})
            assert watch.stdout.readline().startswith("converged at sample")
        finally:
            service.http.delete(f"/v1/sessions/{name}")
        assert (watch.stderr.read(), watch.wait()) == (f"error: session '{name}' was deleted\n", 1)


def test_an_absent_service_is_one_line(lagwatch, monkeypatch):
    monkeypatch.setattr("lagwatch_service.cli.remote._FIRST_CONTACT", 0)
    assert "lagwatch serve" in lagwatch("watch", "a", "--url", f"127.0.0.1:{free_port()}").error


def test_simulate_is_seeded(lagwatch):
    first = lagwatch("simulate", "-n", 50).out
    assert len(first.splitlines()) == 51
    assert first == lagwatch("simulate", "-n", 50, "--rate", 400).out != lagwatch("simulate", "-n", 50, "--seed", 1).out


@pytest.mark.slow
def test_the_simulated_grid_has_its_modes(lagwatch):
    lagwatch("simulate", "--plant", "grid", "-o", "grid.csv")
    modes = lagwatch("identify", "grid.csv", "--json", "--decimate", 6, "--max-length", 192).json["model"]["modes"]
    found = np.array([(mode["frequency_hz"], mode["damping_ratio"]) for mode in modes])
    assert found == pytest.approx(np.array([(0.3, 0.08), (0.7, 0.05)]), abs=0.01)
