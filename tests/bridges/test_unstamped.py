"""MQTT messages with no stamp: each is stored at the time when it was sent, or not at all."""

import json
import signal
import threading
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import paho.mqtt.client as paho
import pytest
from paho.mqtt.enums import CallbackAPIVersion

from harness.peers import Aedes, Bridge, Broker
from harness.servers import wait_until
from lagwatch_service.bridges.base import Request
from lagwatch_service.bridges.mqtt import client_id


@contextmanager
def clock_sensor(broker, name, stamped_too=False):
    """Publish the time as a bare value, 50 times a second, so that each sample tells how long its message took."""
    client, stop = paho.Client(CallbackAPIVersion.VERSION2), threading.Event()

    def run():
        while not stop.wait(0.02):
            client.publish(f"{name}/y", repr(time.time()), 1)
            if stamped_too:
                client.publish(f"{name}/other", json.dumps({"t": time.time(), "v": 1}), 1)

    client.max_inflight_messages = 0
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    (thread := threading.Thread(target=run)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        client.disconnect()
        client.loop_stop()


def await_sample(session):
    now = time.time()
    wait_until(lambda: any(t > now and y for t, (_, y) in session.rows().items()), "a new sample")


def worst_delay(session):
    return max(abs(t - y) for t, (_, y) in session.rows().items() if y)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Broker, Aedes])
def test_what_waited_for_an_absent_or_a_halted_bridge_is_left_out(kind, service, name, tmp_path, bind):
    session = bind(service, name, 0.1, u=f"{name}/u", y=f"{name}/y", wait=0.5)
    with kind(tmp_path / "broker") as broker, Bridge(tmp_path, service, broker.url, f"{name}/#") as bridge:
        with clock_sensor(broker, name):
            await_sample(session)
            bridge.stop()
            broker.publish([(f"{name}/y", repr(time.time() - 100))] * 1500)  # more than any window holds
            bridge.start()
            await_sample(session)
            bridge.process.send_signal(signal.SIGSTOP)
            time.sleep(3)
            bridge.process.send_signal(signal.SIGCONT)
            await_sample(session)
        assert worst_delay(session) < 1.5
        assert "they have no stamp" in bridge.log


@pytest.mark.slow
@pytest.mark.parametrize("stamped_too", [False, True])
def test_what_came_while_the_service_was_away_has_its_true_time(stamped_too, start_service, tmp_path, bind):
    service = start_service("--fsync", "no")
    session = bind(service, "loop", 0.1, u="plant/u", y="plant/y", wait=0.5)
    broker = Broker(tmp_path / "broker", "allow_anonymous true", "max_inflight_messages 20")
    with broker, Bridge(tmp_path, service, broker.url, "plant/#"), clock_sensor(broker, "plant", stamped_too):
        await_sample(session)
        service.stop()
        stopped = time.time()
        broker.publish([("plant/noise", json.dumps({"t": stopped, "v": 1}) if stamped_too else "1")] * 1100)
        time.sleep(2)
        service.start()
        await_sample(session)
    assert worst_delay(session) < 1.5
    if not stamped_too:  # nothing then makes them wait in the broker
        assert any(y for t, (_, y) in session.rows().items() if stopped + 1 < t < stopped + 2)


@pytest.mark.slow
def test_a_retained_u_is_its_present_value_and_a_retained_y_is_not(service, name, tmp_path, bind):
    session = bind(service, name, 0.1, u=f"{name}/u", y=f"{name}/y", wait=0.5)
    with Broker(tmp_path / "broker") as broker:
        broker.publish([(f"{name}/u", "40"), (f"{name}/y", "1")], retain=True)
        with Bridge(tmp_path, service, broker.url, f"{name}/#"):
            wait_until(lambda: broker.count("Sending SUBACK"))
            with clock_sensor(broker, name):
                await_sample(session)
                broker.publish([(f"{name}/u", "50")], retain=True)
                wait_until(lambda: any(u == 50 for u, _ in session.rows().values()))
    assert list(dict.fromkeys(u for u, _ in session.rows().values() if u)) == [40, 50]
    assert worst_delay(session) < 1.5


@pytest.mark.slow
def test_a_u_that_moved_while_the_bridge_was_away_is_missing_until_it_is_back(service, name, tmp_path, bind):
    session = bind(service, name, 0.1, u=f"{name}/u", y=f"{name}/y:v", wait=0.5)

    def measure(seconds):
        start = time.time()
        time.sleep(seconds)
        broker.publish((f"{name}/y", json.dumps({"t": start + n / 10, "v": 1})) for n in range(int(10 * seconds)))

    with Broker(tmp_path / "broker") as broker, Bridge(tmp_path, service, broker.url, f"{name}/#") as bridge:
        wait_until(lambda: broker.count("Sending SUBACK"))
        broker.publish([(f"{name}/u", "40")])
        measure(1)
        wait_until(session.rows)
        bridge.stop()
        moved = time.time()
        broker.publish([(f"{name}/u", "50")])
        measure(1.5)
        bridge.start()
        wait_until(lambda: measure(0.3) or any(u == 50 for u, _ in session.rows().values()))
    assert {u for t, (u, _) in session.rows().items() if t > moved + 0.1} == {None, 50}


@pytest.mark.slow
def test_arrival_time_can_be_chosen(service, name, tmp_path):
    with Broker(tmp_path / "broker") as broker, Bridge(tmp_path, service, broker.url, name, "--arrival-time"):
        wait_until(lambda: broker.count("Sending SUBACK"))
        sent = time.time()
        broker.publish([(name, json.dumps({"t": sent - 7200, "v": 1}))])
        [heard] = wait_until(lambda: service.http.get("/v1/signals", params={"contains": name}).json()["signals"])
    assert (heard["signal"], sent <= heard["t"] <= time.time()) == (f"{name}:v", True)


def test_two_machines_that_run_one_command_have_an_id_each(monkeypatch):
    def on(machine):
        monkeypatch.setattr("socket.gethostname", lambda: machine)
        return client_id(Request(urlsplit("mqtt://broker"), ["plant/#"], destination="http://127.0.0.1:8000"))

    assert on("north") == on("north") != on("south")
