"""The demo, against a real service."""

import threading
from contextlib import contextmanager

import pytest

from harness.servers import wait_until
from lagwatch_service.client import Client
from lagwatch_service.simulation import demo


@pytest.fixture
def client(service, monkeypatch):
    monkeypatch.setattr(demo, "_BRISK", (demo._BRISK[0], 0))
    with Client(service.url) as client:
        yield client
        for status in client.sessions():
            if status.id.startswith("demo"):
                client.delete(status.id)


@contextmanager
def converged_demo(service, capsys):
    stop, printed = threading.Event(), []
    thread = threading.Thread(target=demo.run_demo, args=(service.url, None, stop))
    thread.start()
    try:
        wait_until(lambda: printed.append(capsys.readouterr().out) or "goes on" in "".join(printed), "the demo")
        yield "".join(printed), thread
    finally:
        stop.set()
        thread.join()


def test_it_converges_goes_on_and_starts_afresh(service, client, capsys):
    with converged_demo(service, capsys) as (first, _):
        samples = client.status("demo").samples
        wait_until(lambda: client.status("demo").samples > samples, "more samples")
    assert first.index("warming up") < first.index("estimating") < first.index("converged at sample")
    assert "delay 11 taps" in first.partition("converged at sample")[2]
    heater = client.status("demo-heater")
    assert (heater.answer, heater.next_move.done, heater.next_move.u) == ("process", True, 30)
    assert heater.process.gain == pytest.approx(0.7, rel=0.05)
    with converged_demo(service, capsys) as (second, thread):
        assert second == first
        client.delete("demo")
        thread.join(60)
        assert "demo: stopped" in capsys.readouterr().err


@pytest.mark.parametrize("config", [{}, demo.CONFIG], ids=["own settings", "the demo's settings"])
def test_a_users_session_is_left_alone(service, client, capsys, config):
    client.create("demo", config)
    before = client.send("demo", [1, -1], [0.5, 0.25]).status
    with converged_demo(service, capsys) as (printed, _):
        assert "'demo-2'" in printed
    assert client.status("demo") == before
