import json

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from harness.traffic import STALLING_FRAMES, Remote, columns, plant, receive, receive_until, status_with
from tests.measured import measured

EVENT_STREAM = {"accept": "text/event-stream"}


def kinds(messages):
    return [message["type"] for message in messages if message["type"] != "status"]


def pushed(response):
    return (json.loads(line.removeprefix("data: ")) for line in response.iter_lines() if line.startswith("data: "))


def closing_of(socket):
    with pytest.raises(ConnectionClosed) as caught:
        receive_until(socket, lambda _: False)
    return caught.value.rcvd


@pytest.mark.slow
def test_the_hair_dryer_converges_once_for_early_and_late_subscribers(service, name):
    session = Remote(service, name, {"epsilon": 0.02})
    with session.socket(max_queue=None) as early:
        assert receive(early)["status"]["state"] == "warming_up"
        for u, y in np.loadtxt(measured("hair_dryer.dat")):
            session.post(json={"u": u, "y": y}).raise_for_status()
        messages = receive_until(early, status_with(samples=1000))
    (event,) = [message for message in messages if message["type"] != "status"]
    assert (event["type"], event["session"], messages[-1]["status"]["estimate"]["delay"]["lag"]) == (
        "converged",
        name,
        2,
    )
    assert {message["status"]["state"] for message in messages[: messages.index(event)]} <= {"warming_up", "estimating"}
    assert session.get("/model").json()["taps"][3:6] == pytest.approx([0.069, 0.128, 0.142], abs=0.005)
    with session.socket() as late:
        assert [receive(late), receive(late)] == [{"type": "status", "status": session.status()}, event]


def test_frames_of_samples_get_an_ack_or_an_error(service, name):
    session = Remote(service, name)
    with session.socket("?trace=true", subprotocols=["lagwatch"]) as socket:
        assert socket.subprotocol == "lagwatch"
        batch = json.dumps(columns(*plant(600), seq=0))
        for frame in (batch, "nonsense", "", batch.encode(), '{"u": 1, "y": 1, "seq": 0}', '{"u": 1, "y": 1}'):
            socket.send(frame)
        messages = receive_until(socket, lambda message: message.get("accepted") == 1)
        if "converged" not in kinds(messages):
            messages += receive_until(socket, status_with(samples=601))
    answers = [message for message in messages if message["type"] in ("ack", "error")]
    assert [answer.get("accepted", answer.get("problem", {}).get("status")) for answer in answers] == [
        *(600, 422, 422, 0, 409, 1)
    ]
    assert (len(answers[0]["trace"]["sample"]), kinds(messages).count("converged")) == (600, 1)


def test_a_cursor_resumes_and_an_unknown_one_is_a_gap(service, name):
    session = Remote(service, name)
    for _ in range(3):
        session.post("/reset")
    events = session.events()
    for after, gap, rest in ((events[0]["id"], False, events[1:]), ("2-1", True, events), ("junk", True, events)):
        expected = [{"type": "gap"}] * gap + rest
        assert session.get("/events", params={"after": after}).json() == {"events": rest, "gap": gap}
        with session.socket(f"?after={after}") as socket:
            assert [receive(socket) for _ in range(len(expected) + 1)][1:] == expected
        headers = EVENT_STREAM | {"last-event-id": after}
        with service.http.stream("GET", f"{session.path}/events?after={events[2]['id']}", headers=headers) as response:
            stream = pushed(response)
            assert [next(stream) for _ in expected] == expected


def test_live_events_come_once_and_in_order_until_the_session_is_deleted(service, name):
    session = Remote(service, name)
    with service.http.stream("GET", f"{session.path}/events", headers=EVENT_STREAM) as response, session.socket() as ws:
        receive(ws)
        for _ in range(20):
            session.post("/reset")
        events, stream = session.events(), pushed(response)
        assert [message for message in receive_until(ws, status_with(run=21)) if "id" in message] == events
        assert [next(stream) for _ in events] == events
        service.http.delete(session.path)
        Remote(service, name)
        assert list(stream) == []
        closing = closing_of(ws)
        assert (closing.code, closing.reason) == (4404, "the session was deleted")


@pytest.mark.parametrize(("absent", "code"), [("nobody", 4404), ("x" * 128, 4404), ("-", 4422)])
def test_a_socket_to_no_session_is_closed_with_a_reason(service, absent, code):
    with Remote(service, absent, None).socket() as socket:
        closing = closing_of(socket)
    assert (closing.code, bool(closing.reason)) == (code, True)


def test_a_stalled_subscriber_delays_nobody_and_then_gets_the_latest(service, name):
    session = Remote(service, name)
    with session.stalled_socket() as stalled, session.socket(max_queue=None) as lively:
        for run in range(2, 102):
            session.post("/reset")
            receive_until(lively, status_with(run=run))
        messages = receive_until(stalled, status_with(run=101))
        while kinds(messages).count("ack") < STALLING_FRAMES:
            messages.append(receive(stalled))
    assert [message["run"] for message in messages if message["type"] == "reset"] == list(range(2, 102))
