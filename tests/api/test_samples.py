import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from harness.traffic import SMALL, Remote, columns, engine_part, plant, refusal, unbroken
from lagwatch import Config, Identifier
from lagwatch_service.simulation.plants import system_two
from lagwatch_service.wire import SamplesReply
from tests.measured import measured

FORM = "application/x-www-form-urlencoded"
TABLE = b"u,y\n1.0,0.5\n-1.0,\n"


@pytest.mark.parametrize(
    ("body", "media", "query"),
    [
        (b'{"u": [1, -1], "y": [0.5, null]}', "application/json", ""),
        (b' [ {"u": 1, "y": 0.5}, {"u": -1, "y": NaN}]', FORM, ""),
        (b'{"u": 1, "y": 0.5}\n{"u": -1, "y": null}\n', "application/x-ndjson", ""),
        (TABLE, "text/csv", ""),
        (TABLE, FORM, ""),
        ("Temp;Valve\r\n0,5;1\r\n;-1\r\n".encode("utf-16"), "text/plain", "?u=valve&y=1"),
    ],
)
@pytest.mark.parametrize("packed", [False, True])
def test_every_form_gives_the_same_samples(service, name, body, media, query, packed):
    session, headers = Remote(service, name), {"content-type": media} | ({"content-encoding": "gzip"} if packed else {})
    answer = session.post("/samples" + query, content=gzip.compress(body) if packed else body, headers=headers)
    reply = SamplesReply.model_validate_json(answer.content)
    assert (reply.accepted, reply.missing, reply.status.samples) == (2, 1, 2)
    assert session.get("/samples").content == TABLE


@pytest.mark.parametrize(
    ("body", "status", "says"),
    [
        (b'{"u": [1, 2], "y": [1, Infinity]}', 422, "row 2"),
        (b'[{"u": 1, "y": 1}, {"u": true, "y": 1}]', 422, "row 2"),
        (b'{"u": 1e31, "y": 1}', 422, "u"),
        (b'{"u": "\\ud800", "y": 1}', 422, "u"),
        (b'{"u": 1, "y": 1', 422, "JSON"),
        (b"u,y\n1,1\n2,high\n", 422, "line 3"),
        (b"", 422, "empty"),
        (b"\x1f\x8b\x08cut", 422, "gzip"),
        (b'{"u": [5, 9, 7], "y": [5, 6, 7], "seq": 0}', 409, "row 2"),
        pytest.param(b'{"u":' + b"[" * 100_000, 422, "", id="deep"),
    ],
)
def test_a_refusal_leaves_the_session_as_it_was(service, name, body, status, says):
    session = Remote(service, name)
    session.send([5, 6], [5, 6], seq=0)
    before = session.get()
    found, _, detail = refusal(session.post(content=body))
    assert (found, says in detail) == (status, True), detail
    assert (session.get().content, session.get().headers["etag"]) == (before.content, before.headers["etag"])
    assert session.send([7], [7], seq=2)["status"]["samples"] == 3


@pytest.mark.parametrize("count", [600, 20_000])
def test_the_trace_and_the_event_are_the_engines(service, name, count):
    session, (u, y) = Remote(service, name), plant(count)
    (event,), trace = Identifier(Config(**SMALL)).update_traced(u, y)
    reply = session.post("/samples?trace=true", json=columns(u, y)).json()
    assert (reply["trace"], reply["trace"]["d"][0]) == (trace.model_dump(), None)
    assert [event.model_dump().items() <= sent.items() for sent in reply["events"]] == [True]
    assert reply["events"] == session.events()
    assert "trace" not in session.send([1], [1])


def test_senders_that_race_with_the_same_numbers_count_once(service, name):
    session, (u, y) = Remote(service, name), plant(600)

    def send_all(size):
        return sum(session.send(u[n : n + size], y[n : n + size], seq=n)["accepted"] for n in range(0, 600, size))

    def send_wrong():
        return {session.post(json={"u": 9, "y": 9, "seq": 0}).status_code for _ in range(40)}

    session.send(u[:1], y[:1], seq=0)
    with ThreadPoolExecutor(8) as pool:
        wrong = pool.submit(send_wrong)
        assert sum(pool.map(send_all, [5, 6, 7, 10, 10, 13])) == 599
    assert (wrong.result(), engine_part(session.status()), len(session.events())) == ({409}, unbroken(u, y), 1)


@pytest.mark.parametrize("field", ["seq", "t"])
def test_an_old_sample_is_checked_against_the_store(service, name, field):
    session, (u, y) = Remote(service, name, SMALL | {"sample_period": 1}), plant(600)
    place = np.arange(600) * (1.01 if field == "t" else 1)
    for n in range(0, 600, 10):
        session.send(u[n : n + 10], y[n : n + 10], **{field: place[n : n + 10]})
    for part in (slice(0, 1), slice(295, 415), slice(599, 600), slice(0, 600, 7)):
        assert session.send(u[part], y[part], **{field: place[part]})["duplicates"] == len(u[part])
        assert session.post(json=columns(u[part], -y[part], **{field: place[part]})).status_code == 409


@pytest.mark.slow
@pytest.mark.parametrize("how", ["nulls", "seq", "t"])
def test_system_two_converges_with_two_percent_lost(service, name, how):
    random, taps = np.random.default_rng(0), system_two()
    u = random.choice([-1.0, 1.0], 30_000)
    y = np.convolve(u, taps)[: len(u)] + 0.1 * np.linalg.norm(taps) * random.standard_normal(len(u))
    lost = np.r_[False, random.random(len(u) - 2) < 0.02, False]
    u[lost] = y[lost] = np.nan
    kept = np.arange(len(u)) if how == "nulls" else np.flatnonzero(~lost)
    clock = {"nulls": {}, "seq": {"seq": kept + 77}, "t": {"t": (1.8e9 + kept / 30).round(3)}}[how]
    reply = Remote(service, name, {"sample_period": 1 / 30}).send(u[kept], y[kept], **clock)
    assert (reply["accepted"], reply["missing"], reply["status"]["samples"]) == (len(kept), lost.sum(), len(u))
    assert [(event["type"], event["estimate"]["delay"]["lag"]) for event in reply["events"]] == [("converged", 11)]


def test_nulls_and_a_vast_jump_are_missing_samples(service, name):
    session, (u, y) = Remote(service, name), plant(600)
    reply = session.send([None] * 1000, [None] * 1000, seq=0)
    assert (reply["missing"], reply["status"]["state"]) == (1000, "warming_up")
    reply = session.send(u, y, seq=10**12)
    assert (reply["missing"], reply["status"]["state"]) == (10**12 - 1000, "converged")
    assert session.send([1], [1], seq=5000)["late"] == 1
    assert session.get("/samples").text.count("\n") == 1601
    assert session.post("/reset", json={"replay": True}).json()["samples"] == 10**12 + 600


@pytest.mark.parametrize("field", [None, "seq", "t"])
def test_an_export_is_taken_back_bit_for_bit(service, name, field):
    config, (u, y), slots = SMALL | {"sample_period": 1 / 30}, plant(1500), np.r_[0:700, 705:1505]
    u[[0, 9, -1]] = y[[0, 20, -1]] = np.nan
    u[30:32] = 5e-324, -0.0
    first, second = Remote(service, name, config), Remote(service, name + "b", config)
    first.send(u, y, **{None: {}, "seq": {"seq": slots - 3}, "t": {"t": 1.8e9 + slots / 30}}[field])
    export = first.get("/samples")
    assert export.text.startswith(f"{field},u,y\n" if field else "u,y\n")
    second.post(content=export.content, headers={"content-type": export.headers["content-type"]}).raise_for_status()
    assert (engine_part(second.status()), second.get("/samples").text) == (engine_part(first.status()), export.text)
    if field:
        assert first.post(content=export.content).json()["duplicates"] == 1500


def test_a_measured_table_keeps_its_repeated_stamp(service, name):
    session = Remote(service, name, {"sample_period": 1, "start": "steady", "decimate": 10, "max_length": 48})
    table = measured("tclab_step.csv").read_bytes()
    replies = [session.post("/samples?u=Q1&y=T1&t=Time", content=table).json() for _ in range(2)]
    assert [(reply["accepted"], reply["duplicates"]) for reply in replies] == [(801, 0), (0, 801)]


@pytest.mark.slow
def test_a_file_makes_its_session_and_is_not_taken_twice(service, name):
    session, (u, y) = Remote(service, name, None), plant(300)
    table = "time,valve,flow,other\n" + "".join(f"{n / 2},{u[n]},{y[n]},{n % 7}\n" for n in range(300))
    unclear = session.post("/file", content=table)
    assert (refusal(unclear)[0], unclear.json()["option"], "valve" in unclear.json()["columns"]) == (422, "u", True)
    query = {"u": "valve", "y": "flow", "config": json.dumps({"epsilon": 0.05})}
    assert refusal(session.post("/file", content=table, params=query | {"config": '{"epsilon": 5}'}))[0] == 422
    assert session.get().status_code == 404

    reply = SamplesReply(**session.post("/file", content=table, params=query).json())
    config = reply.status.config
    assert (reply.accepted, config.sample_period, config.epsilon, reply.status.estimate.delay.lag) == (
        300,
        0.5,
        0.05,
        3,
    )
    assert any("sample_period" in note for note in reply.notes)
    assert session.post("/file", content=table, params=query).json()["duplicates"] == 300
    assert refusal(session.post("/file", content=table, params=query | {"y": "other"}))[:2] == (409, "sample-conflict")
