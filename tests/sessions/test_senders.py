"""A sender's slips: a reboot, a wild number, repeats and outages. No good sample is dropped in silence."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.servers import Service
from harness.traffic import SMALL, Remote, columns, engine_part, plant, unbroken

U, Y = plant(4000)
STAMPED = SMALL | {"sample_period": 0.5}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("senders"), "--fsync", "no", "--retain-samples", 200) as running:
        yield running


def marks(field, start, count):
    slots = start + np.arange(count)
    return {"seq": slots} if field == "seq" else {"t": 1.8e9 + slots / 2}


def send(session, field, start, count, at=None):
    part = slice(start, start + count)
    return session.send(U[part], Y[part], **marks(field, start if at is None else at, count))


def ignored(reply):
    return next((one["detail"] for one in reply["status"]["warnings"] if one["code"] == "samples_ignored"), None)


def test_a_reboot_is_named_with_the_way_out(service, name):
    session = Remote(service, name)
    for start in range(0, 3000, 100):
        send(session, "seq", start, 100)
    reply = send(session, "seq", 3000, 50, at=0)
    assert (reply["accepted"], "not used" in reply["notes"][0]) == (0, True)
    assert all(words in ignored(reply) for words in ("seq 3000", f"/v1/sessions/{name}/reset"))
    assert ignored({"status": session.status()})
    assert ignored(send(session, "seq", 3000, 50)) is None


@pytest.mark.parametrize("before", [0, 1, 700])
@pytest.mark.parametrize(("field", "wild"), [("seq", 10**9), ("t", 1.8e12)])
def test_one_wild_number_costs_no_other_sample(service, name, field, wild, before):
    session = Remote(service, name, STAMPED)
    if before:
        send(session, field, 0, before)
    session.send([0.5], [0.1], **{field: [wild]})
    for start in range(before, 1000):
        assert send(session, field, start, 1)["accepted"] == 1
        if start == before + 3:
            break
    reply = send(session, field, before + 4, 996 - before)
    assert engine_part(reply["status"]) == unbroken(U[:1000], Y[:1000], STAMPED)


@pytest.mark.parametrize("field", ["seq", "t"])
def test_a_long_outage_is_a_gap(service, name, field):
    session = Remote(service, name, STAMPED)
    send(session, field, 0, 500)
    replies = [send(session, field, start, 1, at=10**6 + start) for start in range(500, 600)]
    assert [reply["accepted"] for reply in replies] == [1] * 100
    assert (replies[-1]["status"]["missing"], ignored(replies[-1])) == (pytest.approx(10**6, abs=2), None)


def test_an_option_in_the_wrong_place_destroys_nothing(service, name):
    session = Remote(service, name)
    send(session, "seq", 0, 100)
    assert session.post("/reset?replay=true").status_code == 422
    assert session.get("?unknown=1").json()["samples"] == 100


SLIPS = st.lists(
    st.tuples(st.sampled_from(["good", "good", "repeat", "wild", "outage", "reboot"]), st.sampled_from([1, 7, 120])),
    max_size=25,
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.sampled_from(["seq", "t"]), SLIPS)
def test_every_good_sample_is_used_or_its_reply_says_that_it_was_not(service, field, slips):
    service.http.delete("/v1/sessions/slips")
    session, sent, mark, used, last = Remote(service, "slips", STAMPED), 0, 0, [], None
    for slip, count in [("good", 7), *slips]:
        if slip == "wild":
            session.send([9.0], [0.0], **marks(field, 10**9 + sent * 10**6, 1))
            continue
        if slip == "repeat":
            assert session.post(json=last).status_code in (200, 409)
            continue
        was_in_step = mark >= max((at for at, _ in used), default=0)
        mark = {"outage": mark + 50_000, "reboot": 0}.get(slip, mark)
        last = columns(U[sent : sent + count], Y[sent : sent + count], **marks(field, mark, count))
        response = session.post(json=last)
        if response.status_code != 409:
            reply = response.raise_for_status().json()
            assert reply["accepted"] + reply["duplicates"] + reply["late"] == count
            assert reply["duplicates"] == 0 or reply.get("notes")
            assert (ignored(reply) is None) == (reply["accepted"] > 0)
            if any("set aside" in note for note in reply.get("notes", [])):  # a lone sample after an outage looks wild
                used = [(at, y) for at, y in used if at < mark + count]
            used += [(mark + row, Y[sent + row]) for row in range(count - reply["accepted"], count)]
            if was_in_step and slip == "good":
                assert reply["accepted"] == count
        sent, mark = sent + count, mark + count
    stored = [float(line.rpartition(",")[2]) for line in session.get("/samples").text.splitlines()[1:]]
    good = [y for y in stored if y != 0]
    assert good == [y for _, y in used][-len(good) :]
