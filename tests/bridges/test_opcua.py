"""The OPC UA bridge, against asyncua's server and against node-opcua's."""

import re
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from harness.peers import Bridge, NodeUaServer, UaServer, certificate
from harness.servers import need, wait_until
from harness.traffic import plant
from lagwatch_service.bridges.held import HeldTag

pytest.importorskip("asyncua")

PERIOD = 0.02
GUIDE = Path(__file__).parents[2] / "docs/guides/opcua.md"


@pytest.fixture(params=["asyncua", "node-opcua"])
def make_server(request, tmp_path):
    return UaServer if request.param == "asyncua" else lambda values: NodeUaServer(tmp_path / "server", values)


def await_y(session, level, after):
    """Wait for a sample with a value of y, and return its stamp."""
    return wait_until(lambda: [t for t, (_, y) in session.rows().items() if t > after and y == level], f"y = {level}")[
        0
    ]


@pytest.mark.slow
def test_a_plant_converges_and_bad_quality_and_a_restart_are_gaps(make_server, service, name, tmp_path, bind):
    tags, (u, y) = [f"ns=2;s={name}.{tag}" for tag in ("OP", "PV", "LEVEL")], plant(700)
    still = bind(service, f"{name}-still", 0.1, u=tags[0], y=tags[2], between="hold")
    server = make_server({f"{name}.OP": 0.0, f"{name}.PV": 0.0, f"{name}.LEVEL": 5.0})
    with server, Bridge(tmp_path, service, server.url, *tags) as bridge:
        for value, is_good in ((4, True), (5, False), (6, True), (7, True)):
            server.write([(f"{name}.LEVEL", value, None, is_good)])
            time.sleep(0.5)
        server.write([(f"{name}.OP", 1, None, True)])
        await_y(still, 7, 0)
        server.stop()
        stopped = time.time()
        bridge.await_words("no connection")
        time.sleep(1)
        starting = time.time()
        server.start()
        bridge.await_words("Connected to", 2)

        # The device's stamps run ahead of the clock, so that 14 s of the plant take a moment.
        loop = bind(service, name, PERIOD, u=tags[0], y=tags[1])
        first = datetime.now(UTC) + timedelta(seconds=1)
        scans = [first + timedelta(seconds=n * PERIOD) for n in range(700)]
        changes = [(f"{name}.{tag}", v[n], scans[n], True) for n in range(700) for tag, v in (("OP", u), ("PV", y))]
        server.write([*changes[:20], (f"{name}.LEVEL", 8, first, True)])
        wait_until(lambda: any(t > scans[8].timestamp() for t in loop.rows()))
        loop.post("/reset").raise_for_status()
        server.write(changes[20:])
        wait_until(lambda: loop.status()["state"] == "converged", "convergence")
        await_y(still, 5, starting)
    assert loop.status()["estimate"]["delay"]["lag"] == 3
    before = [level for t, (_, level) in still.rows().items() if t < stopped]
    assert None in before[before.index(4) : before.index(6)]
    assert 5 not in before[before.index(4) :]
    assert {row for t, row in still.rows().items() if stopped + 0.2 < t < starting - 0.2} == {(None, None)}


@pytest.mark.slow
def test_a_change_that_a_gateway_passes_on_late_keeps_its_stamp(make_server, service, name, tmp_path, bind):
    u, y = f"ns=2;s={name}.OP", f"ns=2;s={name}.PV"
    session = bind(service, name, 0.1, u=u, y=y, between="hold")
    with make_server({f"{name}.OP": 0.0, f"{name}.PV": 0.0}) as server, Bridge(tmp_path, service, server.url, u, y):
        time.sleep(3)
        now = datetime.now(UTC)
        server.write([(f"{name}.OP", 1, now - timedelta(seconds=2), True), (f"{name}.PV", 1, now, True)])
        answered = await_y(session, 1, 0)
    stepped = next(t for t, (valve, _) in session.rows().items() if valve == 1)
    assert answered - stepped == pytest.approx(2, abs=0.11)


@pytest.mark.slow
def test_a_slow_server_with_small_requests_keeps_still_tags_alive(service, name, tmp_path, bind, lagwatch):
    values = {f"{name}.{number}": float(number) for number in range(12)}
    tags = [f"ns=2;s={tag}" for tag in values]
    session = bind(service, name, 0.1, u=tags[0], y=tags[11], between="hold")
    with NodeUaServer(tmp_path / "server", values, interval=500, limit=5) as server:
        assert lagwatch("bridge", server.url, "--list").out.count(name) == 12
        with Bridge(tmp_path, service, server.url, *tags) as bridge:
            began = await_y(session, 11, 0)
            await_y(session, 11, began + 1)
            server.ask(drop=True)
            bridge.await_words("Connected to", 2)
    assert {row for t, row in session.rows().items() if began + 0.3 < t < began + 1} == {(0, 11)}


@pytest.mark.slow
def test_a_server_that_revises_the_interval_keeps_still_tags_alive(service, name, tmp_path, bind):
    u, y = f"ns=2;s={name}.OP", f"ns=2;s={name}.PV"
    session = bind(service, name, 0.1, u=u, y=y, between="hold")
    server = NodeUaServer(tmp_path / "server", {f"{name}.OP": 1.0, f"{name}.PV": 2.0}, interval=500)
    with server, Bridge(tmp_path, service, server.url, u, y):
        await_y(session, 2, await_y(session, 2, 0) + 1)


@pytest.mark.slow
def test_the_guides_certificate_is_refused_in_words_until_the_server_trusts_it(lagwatch, tmp_path):
    need("openssl")
    subprocess.run(["bash", "-ec", re.search(r"openssl req.*?(?=```)", GUIDE.read_text(), re.S)[0]], check=True)
    text = subprocess.run(["openssl", "x509", "-in", "bridge.pem", "-text"], capture_output=True, text=True).stdout
    wanted = "Digital Signature, Non Repudiation, Key Encipherment, Data Encipherment", "Client Authentication"
    with NodeUaServer(tmp_path / "server", {"Level": 3.5}, secure=True) as server:
        command = "bridge", server.url, "--list", "--cert", "bridge.pem", "--key", "bridge-key.pem"
        assert "trust" in lagwatch(*command).error
    assert all(words in text for words in wanted)
    shutil.rmtree(tmp_path / "server/pki/rejected")
    shutil.copy("bridge.pem", tmp_path / "server/pki/trusted/certs")
    with server:
        assert lagwatch(*command).out == "ns=2;s=Level = 3.5\n"


def test_a_tag_that_does_not_change_for_an_hour_leaves_no_gap():
    tag = HeldTag("level")
    readings = tag.change(5.0, None, 1000.0, at=0.0)
    for alive_at in np.arange(0, 3602, 0.5).tolist():
        readings += tag.hold(alive_at)
    assert {value for *_, value in readings} == {5.0}
    np.testing.assert_allclose([t for _, t, _ in readings][:18_000], 1000 + np.arange(18_000) * 0.2)


def follow(changes, until):
    """Run a tag on (when it arrives, its device's stamp, value), and return it with its readings."""
    tag, readings = HeldTag("valve"), []
    for at in range(until):
        for _, stamp, value in (each for each in changes if each[0] == at):
            readings += tag.change(value, stamp, at, at)
        readings += tag.hold(at)
    return tag, [(t, value) for _, t, value in readings]


def test_a_change_later_than_the_repeats_is_a_gap_and_the_next_is_waited_for():
    tag, readings = follow([(0, -900, 0), (100, 80, 1), (200, 180, 2)], 300)
    assert (tag.unplaced, [value for _, value in readings].count(None)) == (1, 1)
    assert next(t for t, value in readings if value == 2) == 180
    assert readings == sorted(readings, key=lambda reading: reading[0])


def test_a_wild_stamp_is_a_gap_and_stalls_nothing():
    tag, readings = follow([(0, 0, 0), (10, 10, 1), (20, 4e9, 2), (30, 30, 3)], 50)
    assert (tag.unplaced, (30, 3) in readings, 40 < readings[-1][0] < 50) == (1, True, True)
    assert not [t for t, value in readings if value == 1 and t > 20]


@pytest.mark.slow
def test_a_certificate_a_login_and_the_list(lagwatch, tmp_path, monkeypatch):
    from asyncua import ua
    from asyncua.server.user_managers import User, UserRole

    theirs, ours = certificate(tmp_path, "server"), certificate(tmp_path, "bridge", "URI:urn:example:bridge")

    class Users:
        def get_user(self, _server, username=None, password=None, certificate=None):
            return User(UserRole.User) if (username, password) == ("me", "hunter2") else None

    async def secure(server):
        await server.load_certificate(theirs[0])
        await server.load_private_key(theirs[1])
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.iserver.set_user_manager(Users())

    monkeypatch.setenv("LAGWATCH_SOURCE_USER", "me")
    monkeypatch.setenv("LAGWATCH_SOURCE_PASSWORD", "hunter3")
    with UaServer({"FIC101.PV": 51.25, "Pump": True, "Note": "text"}, secure) as server:
        command = "bridge", server.url, "--list", "--cert", ours[0], "--key", ours[1], "--ca", theirs[0]
        assert "--cert" in lagwatch(*command[:3]).err.splitlines()[-1]
        refused = lagwatch(*command).error
        assert ("LAGWATCH_SOURCE_PASSWORD" in refused, "hunter" in refused) == (True, False)
        monkeypatch.setenv("LAGWATCH_SOURCE_PASSWORD", "hunter2")
        assert lagwatch(*command).out == "ns=2;s=FIC101.PV = 51.25\nns=2;s=Pump = 1\n"


def test_a_missing_extra_gets_the_install_command(lagwatch, monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    monkeypatch.delitem(sys.modules, "lagwatch_service.bridges.opcua", raising=False)
    assert "pip install 'lagwatch[opcua]'" in lagwatch("bridge", "opc.tcp://127.0.0.1", "--list").error
