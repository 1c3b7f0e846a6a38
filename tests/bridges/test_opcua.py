"""The OPC UA bridge, against asyncua's server."""

import sys
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from harness.peers import Bridge, UaServer, certificate
from harness.servers import wait_until
from harness.traffic import SMALL, Remote, plant
from lagwatch_service.bridges.held import HeldTag
from lagwatch_service.timing.join import Join, Rule

pytest.importorskip("asyncua")

PERIOD = 0.02


def logged_y(session):
    rows = [line.split(",") for line in session.get("/samples").text.splitlines()[1:]]
    return {float(t): float(y or "nan") for t, _, y in rows}


def test_a_plant_converges_and_bad_quality_and_a_restart_are_gaps(service, name, tmp_path):
    tags, (u, y) = [f"ns=2;s={name}.{tag}" for tag in ("OP", "PV", "LEVEL")], plant(700)
    loop = Remote(service, name, SMALL | {"sample_period": PERIOD})
    still = Remote(service, f"{name}-still", SMALL | {"sample_period": 0.1})
    service.http.put(loop.path + "/signals", json={"u": tags[0], "y": tags[1]}).raise_for_status()
    service.http.put(still.path + "/signals", json={"u": tags[0], "y": tags[2], "between": "hold"}).raise_for_status()
    server = UaServer({f"{name}.OP": 0.0, f"{name}.PV": 0.0, f"{name}.LEVEL": 5.0})

    def await_level(after):
        return wait_until(lambda: [t for t, level in logged_y(still).items() if t > after and level == 5])[0]

    with server, Bridge(tmp_path, service, server.url, *tags) as bridge:
        began = await_level(0)
        server.write([(f"{name}.LEVEL", 5, None, False)])
        doubted = wait_until(lambda: [t for t, level in logged_y(still).items() if np.isnan(level)])[0]
        server.write([(f"{name}.LEVEL", 5, None, True)])
        await_level(doubted + 0.3)
        server.stop()
        stopped = time.time()
        bridge.await_words("no connection")
        server.start()
        started = time.time()
        await_level(started)
        levels = logged_y(still)
        assert not [t for t, level in levels.items() if stopped + 0.2 < t < started - 0.2 and level == 5]
        assert all(level == 5 for t, level in levels.items() if began <= t < doubted)

        # The device's stamps run ahead of the clock, so that 14 s of the plant take a moment.
        first = datetime.now(UTC) + timedelta(seconds=1)
        scans = [first + timedelta(seconds=n * PERIOD) for n in range(700)]
        changes = [(f"{name}.{tag}", v[n], scans[n], True) for n in range(700) for tag, v in (("OP", u), ("PV", y))]
        server.write(changes[:20])
        wait_until(lambda: any(t > scans[5].timestamp() for t in logged_y(loop)))
        loop.post("/reset").raise_for_status()
        server.write(changes[20:])
        wait_until(lambda: loop.status()["state"] == "converged", "convergence")
    assert loop.status()["estimate"]["delay"]["lag"] == 3


def test_a_tag_that_does_not_change_for_an_hour_leaves_no_gap():
    tag = HeldTag("level")
    readings = tag.change(5.0, None, 1000.0, at=0.0)
    for alive_at in np.arange(0, 3602, 0.5).tolist():
        readings += tag.hold(alive_at)
    series, join = ([t for _, t, _ in readings], [value for *_, value in readings]), Join()
    join.add(series, series, Rule(1))
    assert join.emit(Rule(1)).y[:3600] == [5.0] * 3600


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
