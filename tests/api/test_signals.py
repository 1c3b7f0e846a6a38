"""Bindings, readings and the signals heard, on a running service."""

import numpy as np
import pytest

from harness.traffic import SMALL, Remote, engine_part, plant, refusal, unbroken
from lagwatch_service.client import AsyncClient, Client

SETTINGS = SMALL | {"sample_period": 1}


def bound(service, name, signals=None, **more):
    session, signals = Remote(service, name, SETTINGS), signals or name
    service.http.put(
        session.path + "/signals", json={"u": f"{signals}.OP", "y": f"{signals}.PV"} | more
    ).raise_for_status()
    return session


def post(service, **signals):
    """Post readings, given as name=(stamps, values)."""
    body = [
        {"signal": name, "t": np.asarray(t).tolist(), "value": np.asarray(v).tolist()}
        for name, (t, v) in signals.items()
    ]
    return service.http.post("/v1/readings", json=body)


def codes(session):
    return [warning["code"] for warning in session.status()["warnings"]]


@pytest.mark.slow
def test_one_request_feeds_many_sessions_of_a_cluster_and_a_retry_doubles_nothing(start_service, cluster_url, name):
    service, (u, y), t = start_service(redis_url=cluster_url), plant(600), np.arange(600)
    sessions = [bound(service, f"{name}-{number}", name) for number in range(5)]
    readings = {f"{name}.OP": (t, u), f"{name}.PV": (t, y), f"{name}.SP": (0, 1)}
    assert post(service, **readings).json() == {"accepted": 1200, "duplicates": 0, "late": 0, "unbound": 1}
    sessions.append(bound(service, f"{name}-missed", name))  # as if it had failed the first time
    post(service, **readings).raise_for_status()
    assert post(service, **readings).json() == {"accepted": 0, "duplicates": 1200, "late": 0, "unbound": 1}
    for session in sessions:
        assert engine_part(session.status()) == unbroken(u, y, SETTINGS)
        assert [event["type"] for event in session.events()] == ["converged"]


def test_a_bound_session_takes_no_pairs_until_it_is_unbound(service, name):
    session = bound(service, name)
    assert session.get("/signals").json() == {
        "u": f"{name}.OP",
        "y": f"{name}.PV",
        "wait": 30,
        "between": "interpolate",
        "max_gap": None,
    }
    assert refusal(session.post(json={"u": 1, "y": 1}))[:2] == (409, "session-bound")
    assert service.http.delete(session.path + "/signals").status_code == 204
    assert refusal(session.get("/signals"))[:2] == (404, "not-bound")
    assert session.send([1], [1])["accepted"] == 1
    assert post(service, **{f"{name}.PV": (0, 1)}).json()["unbound"] == 1


@pytest.mark.parametrize(
    ("settings", "binding", "words"),
    [
        (SMALL, {"u": "a", "y": "b"}, "sample_period"),
        (SETTINGS, {"y": "b"}, "oscillations"),
        (SETTINGS, {"u": "a", "y": "b", "wait": 1e6}, "wait"),
        (SETTINGS, {"u": "a" * 513, "y": "b"}, "512"),
        (SETTINGS, {"u": "a\n", "y": "b"}, "control character"),
        (SETTINGS, {"u": "a", "y": "b", "betwen": "hold"}, "betwen"),
    ],
)
def test_a_wrong_binding_says_what_to_change(service, name, settings, binding, words):
    status, _, detail = refusal(service.http.put(Remote(service, name, settings).path + "/signals", json=binding))
    assert (status, words in detail) == (422, True), detail


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"t": 1767225600000}, "send seconds"),
        ({"value": "51"}, "not a number"),
        ({"t": [1, 2]}, "as many of each"),
        ({"signal": "x" * 513}, "512"),
        ({"quality": 192}, "unknown key"),
    ],
)
def test_a_wrong_reading_refuses_its_request_whole(service, name, reading, words):
    good = {"signal": name, "t": 1.0, "value": 2.0}
    status, _, detail = refusal(service.http.post("/v1/readings", json=[good, good | reading]))
    assert (status, "reading 2" in detail, words in detail) == (422, True, True), detail
    assert service.http.get("/v1/signals", params={"contains": name}).json()["signals"] == []


@pytest.mark.slow
@pytest.mark.parametrize("silent", ["OP", "PV"])
def test_a_day_of_silence_is_named_keeps_memory_bounded_and_is_outlived(service, name, silent):
    session, (u, y), store = bound(service, name), plant(600), service.redis()
    other, day = {"OP": "PV", "PV": "OP"}[silent], 86_400
    post(service, **{f"{name}.OP": (range(300), u[:300]), f"{name}.PV": (range(300), y[:300])}).raise_for_status()
    for start in range(300, 300 + day, day // 4):
        t = np.arange(start, start + day // 4, 5)
        post(service, **{f"{name}.{other}": (t, np.sin(t))}).raise_for_status()
        assert store.hstrlen(f"lagwatch:{{{name}}}:head", "signals") < 2000
    store.close()
    assert "signal_silent" in codes(session)
    t = day + np.arange(300, 900)
    assert post(service, **{f"{name}.OP": (t, u), f"{name}.PV": (t, y)}).json()["accepted"] == 1200
    assert (session.status()["samples"], "signal_silent" in codes(session)) == (day + 900, False)
    assert session.get("/samples").text.splitlines()[-1].split(",")[1:] == [repr(float(u[-1])), repr(float(y[-1]))]


def test_too_many_waiting_readings_are_refused_and_change_nothing(service, name):
    session = bound(service, name, wait=40_000)
    status, kind, _ = refusal(post(service, **{f"{name}.PV": (np.arange(60_000) / 2, np.zeros(60_000))}))
    assert (status, kind, session.status()["samples"]) == (409, "too-many-waiting", 0)


@pytest.mark.slow
def test_the_signals_remembered_are_bounded(start_service):
    service = start_service("--max-signals", 3, "--fsync", "no")
    for letter in "abcde":
        post(service, **{letter: ([1, 2], [3, 4])}).raise_for_status()
    listed = service.http.get("/v1/signals").json()["signals"]
    assert [(each["signal"], each["t"], each["value"]) for each in listed] == [(letter, 2, 4) for letter in "cde"]
    assert refusal(post(service, **dict.fromkeys("abcd", (1, 1))))[0] == 413


async def test_both_clients_bind_send_and_list(service, name):
    (u, y), t = plant(600), np.arange(600)
    with Client(service.url) as client:
        client.create(name, SETTINGS)
        assert client.binding(name) is None
        binding = client.bind(name, f"{name}.OP", f"{name}.PV", wait=1000)
        assert client.send_readings([(f"{name}.PV", t, y)]).accepted == 600
    async with AsyncClient(service.url) as client:
        assert await client.binding(name) == binding
        await client.send_readings([{"signal": f"{name}.OP", "t": t, "value": u}])
        assert (await client.status(name)).estimate.delay.lag == 3
        assert [(each.value, each.sessions) for each in await client.signals(name)] == [
            (u[-1], [name]),
            (y[-1], [name]),
        ]
        await client.unbind(name)
        assert await client.binding(name) is None
