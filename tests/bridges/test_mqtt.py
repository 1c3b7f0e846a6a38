"""The MQTT bridge, against Mosquitto."""

import gc
import json
import signal
import subprocess
from zoneinfo import ZoneInfo

import pytest

from harness.peers import Bridge, Broker, certificate
from harness.servers import need, wait_until
from harness.traffic import SMALL, Remote, engine_part, plant, unbroken
from lagwatch_service.bridges.payloads import read_payload

NOW, SETTINGS = 1_767_225_600, SMALL | {"sample_period": 1}


@pytest.mark.parametrize(
    ("payload", "stamp", "values"),
    [
        ("21.5", None, {"a": 21.5}),
        ("ON", None, {"a": 1}),
        ("None", None, {"a": None}),
        ("hello", None, {}),
        ('{"t": 1767225600000, "v": 2, "note": "x"}', NOW, {"a:v": 2}),
        ('{"timestamp": "2026-01-01T00:00:00Z", "on": false}', NOW, {"a:on": 0}),
        ('{"Time": "2026-01-01T01:00:00", "ENERGY": {"Power": 7}}', NOW, {"a:ENERGY.Power": 7}),
        ('{"T": 21.5, "rh": null}', None, {"a:T": 21.5, "a:rh": None}),
        ('{"t": 21.5}', None, {"a:t": 21.5}),
        ('{"time": 86012, "v": 1}', None, {"a:time": 86012, "a:v": 1}),
        ('{"time": "16:40", "v": 1}', None, {"a:v": 1}),
        ('{"Time": "1970-01-01T00:00:12", "v": 1}', None, {"a:v": 1}),
        ('{"t": 21.5, "timestamp": 1767225600}', NOW, {"a:t": 21.5}),
    ],
)
def test_payloads(payload, stamp, values):
    assert read_payload("a", payload.encode(), NOW, zone=ZoneInfo("Europe/Berlin")) == (stamp, list(values.items()))


@pytest.mark.parametrize("payload", [b'{"v": ', b'{"at": "noon", "v": 1}', b"[" * 100_000, b"1" * 300_000])
def test_a_payload_that_cannot_be_used_says_why(payload):
    with pytest.raises(ValueError, match=r"JSON|stamp|long"):
        read_payload("a", payload, NOW, "at")


def test_an_uptime_never_grows_into_a_date_but_a_clock_may_be_set():
    doubted = {}
    sent = [5000, NOW - 30 * 86_400, NOW]
    assert [read_payload("a", b'{"time": %d}' % t, NOW, doubted=doubted)[0] for t in sent] == [None, None, NOW]


@pytest.mark.slow
def test_killing_the_bridge_the_broker_or_the_service_loses_and_doubles_nothing(start_service, tmp_path):
    service, (u, y) = start_service(), plant(1500)
    session = Remote(service, "loop", SETTINGS)
    service.http.put(session.path + "/signals", json={"u": "plant/op:v", "y": "plant/pv:v"}).raise_for_status()

    def publish(start, stop):
        pairs = (("plant/op", u), ("plant/pv", y))
        broker.publish((topic, json.dumps({"t": NOW + n, "v": v[n]})) for n in range(start, stop) for topic, v in pairs)

    with Broker(tmp_path / "broker") as broker:
        broker.publish([("plant/pv", json.dumps({"t": NOW - 5, "v": 99}))], retain=True)
        with Bridge(tmp_path, service, broker.url, "plant/#", "--time-key", "t") as bridge:
            wait_until(lambda: broker.count("Sending SUBACK"))
            publish(0, 300)
            bridge.stop(signal.SIGKILL)
            publish(300, 600)
            bridge.start()
            publish(600, 900)
            service.kill()
            publish(900, 1200)  # the bridge now holds messages that it has not acknowledged
            bridge.await_words("holding them")
            broker.save()
            broker.stop(signal.SIGKILL)
            broker.start()
            service.start()
            publish(1200, 1500)
            wait_until(lambda: session.status()["samples"] >= 1500, "every sample")
            assert bridge.stop() == 0
    assert engine_part(session.status()) == unbroken(u, y, SETTINGS)
    assert (session.status()["state"], session.status()["estimate"]["delay"]["lag"]) == ("converged", 3)
    assert "Dropped" not in bridge.log


@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket")  # paho leaves it after a failed handshake
def test_tls_a_login_and_the_list(lagwatch, tmp_path, monkeypatch):
    public, key = certificate(tmp_path, "broker")
    subprocess.run([need("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "me", "hunter2"], check=True)
    settings = f"certfile {public}", f"keyfile {key}", f"password_file {tmp_path / 'users'}"

    def log_in(client):
        client.tls_set(str(public))
        client.username_pw_set("me", "hunter2")

    with Broker(tmp_path / "broker", *settings) as broker:
        broker.publish([("tank/level", "3.5"), ("tank/pump", '{"state": "on"}')], retain=True, prepare=log_in)
        command = "bridge", broker.url.replace("mqtt", "mqtts"), "--list", "--seconds", 0.7
        assert "--ca" in lagwatch(*command).error
        monkeypatch.setenv("LAGWATCH_SOURCE_USER", "me")
        monkeypatch.setenv("LAGWATCH_SOURCE_PASSWORD", "hunter3")
        refused = lagwatch(*command, "--ca", public).error
        assert ("LAGWATCH_SOURCE_PASSWORD" in refused, "hunter" in refused) == (True, False)
        monkeypatch.setenv("LAGWATCH_SOURCE_PASSWORD", "hunter2")
        assert lagwatch(*command, "--ca", public).out == "tank/level = 3.5\ntank/pump:state = 1\n"
    gc.collect()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mqtt://me:hunter2@127.0.0.1", "a"], "LAGWATCH_SOURCE_PASSWORD"),
        (["modbus://127.0.0.1"], "SOURCE must look like"),
        (["mqtt://127.0.0.1"], "name the topics"),
        (["mqtt://127.0.0.1", "a/#/b"], "no topic filter"),
        (["opc.tcp://127.0.0.1", "FIC101"], "no node id"),
        (["c37118://127.0.0.1?id=70000"], "IDCODE"),
    ],
)
def test_a_wrong_command_says_what_to_change(lagwatch, arguments, words):
    error = lagwatch("bridge", *arguments).error
    assert (words in error, "hunter2" in error) == (True, False)
