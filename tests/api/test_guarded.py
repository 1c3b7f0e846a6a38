"""Tokens, origins and limits, on a service that has them all set."""

import base64
import gzip
import json
import socket as sockets
from contextlib import ExitStack

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from harness.servers import Service, wait_until
from harness.traffic import Remote, engine_part, plant, receive, receive_until, refusal, unbroken

WRITE, READ, FRIEND = "write+/secret?>", "read-secret", "https://ops.example.com"
LIMITS = {
    "MAX_BODY_BYTES": 100_000,
    "MAX_FRAME_BYTES": 1000,
    "MAX_SAMPLES": 1000,
    "MAX_SESSIONS": 2,
    "MAX_SUBSCRIBERS": 3,
    "MAX_QUEUED_BYTES": 100_000,
    "CACHE_BYTES": 0,
    "RETAIN_SAMPLES": 1000,
    "RETAIN_EVENTS": 2,
}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    settings = LIMITS | {"TOKEN": WRITE, "READ_TOKEN": READ, "ALLOW_ORIGIN": f"http://a.example,{FRIEND}/"}
    env = {f"LAGWATCH_{key}": str(value) for key, value in settings.items()}
    with Service(tmp_path_factory.mktemp("guarded"), "--fsync", "no", "--log-level", "debug", env=env) as service:
        yield service
    assert "secret" not in service.log + service.output
    assert [record for record in service.records if record["level"] == "error"] == []


@pytest.fixture
def session(guarded, name):
    yield Remote(guarded, name)
    guarded.http.delete(f"/v1/sessions/{name}")
    wait_until(lambda: "lagwatch_subscribers 0.0" in guarded.http.get("/metrics").text)


@pytest.fixture(scope="module")
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False, timeout=60) as client:
        yield client


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def test_only_the_dashboard_the_probes_and_the_schema_are_public(stranger, session):
    for path in ("/", "/healthz", "/readyz", "/openapi.json"):
        assert stranger.get(path).status_code == 200
    for path in ("/metrics", "/v1/sessions", session.path, f"{session.path}/model", f"{session.path}?token={READ}"):
        for headers in ({}, bearer("wrong"), {"authorization": READ}, {"authorization": b"Bearer \xff"}):
            answer = stranger.get(path, headers=headers)
            assert (refusal(answer)[:2], answer.headers["www-authenticate"]) == ((401, "unauthorized"), "Bearer")


def test_a_read_token_only_reads(stranger, session):
    assert {stranger.get(path, headers=bearer(READ)).status_code for path in ("/metrics", session.path)} == {200}
    for method, route in (("PUT", ""), ("DELETE", ""), ("POST", "/samples"), ("POST", "/reset"), ("POST", "/file")):
        assert refusal(stranger.request(method, session.path + route, headers=bearer(READ)))[:2] == (403, "read-only")


@pytest.mark.parametrize(("token", "answer"), [(WRITE, "ack"), (READ, "error"), ("wrong", None)])
@pytest.mark.parametrize("way", ["header", "subprotocol", "query"])
def test_a_socket_takes_its_token_in_three_ways(session, token, answer, way):
    encoded = base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")
    options = {
        "header": {"additional_headers": bearer(token)},
        "subprotocol": {"subprotocols": ["lagwatch", f"bearer.{encoded}"]},
        "query": {"query": f"?{httpx.QueryParams(token=token)}"},
    }[way]
    if answer is None:
        with pytest.raises(InvalidStatus, match="401"):
            session.socket(**options)
        return
    with session.socket(**options) as socket:
        socket.send('{"u": 1, "y": 1}')
        assert receive_until(socket, lambda message: message["type"] != "status")[-1]["type"] == answer
    assert session.status()["samples"] == (answer == "ack")


def test_an_event_stream_takes_its_token_in_the_query(stranger, session):
    with stranger.stream(
        "GET", f"{session.path}/events?token={READ}", headers={"accept": "text/event-stream"}
    ) as reply:
        assert reply.status_code == 200


def test_only_an_allowed_origin_may_call(guarded, stranger, session):
    assert session.get(headers={"origin": guarded.url}).status_code == 200
    assert session.get(headers={"origin": FRIEND}).headers["access-control-allow-origin"] == FRIEND
    asking = {
        "origin": FRIEND,
        "access-control-request-method": "PUT",
        "access-control-request-headers": "authorization",
    }
    assert stranger.options(session.path, headers=asking).status_code == 200
    for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
        assert refusal(session.post("/reset", headers={"origin": origin}))[:2] == (403, "foreign-origin")
        assert refusal(stranger.options(session.path, headers=asking | {"origin": origin}))[0] == 403
        with pytest.raises(InvalidStatus, match="403"):
            session.socket(f"?token={READ}", origin=origin)


def test_a_foreign_host_is_refused_only_where_there_is_no_token(service, session):
    assert session.get(headers={"host": "lagwatch.example"}).status_code == 200
    for host in ("localhost:1", "[::1]:8000", "LOCALHOST", "app.localhost"):
        assert service.http.get("/v1/sessions", headers={"host": host}).status_code == 200
    for host in ("lagwatch.example", "localhost.example", "127.0.0.1.example", "["):
        assert refusal(service.http.get("/v1/sessions", headers={"host": host}))[:2] == (403, "foreign-host")


@pytest.mark.parametrize(
    "body",
    [
        b" " * 100_001,
        [b" " * 60_000] * 2,
        gzip.compress(b" " * 10**7),
        json.dumps({"u": [0] * 1001, "y": [0] * 1001}),
        "u,y\n" + "1,1\n" * 1001,
    ],
    ids=["declared", "chunked", "gzip", "json", "csv"],
)
def test_too_much_in_one_request(session, body):
    assert refusal(session.post(content=body))[:2] == (413, "too-large")
    assert session.status()["samples"] == 0


def test_an_unknown_encoding(session):
    assert refusal(session.post(content="{}", headers={"content-encoding": "br"}))[0] == 415


def test_too_large_a_frame(session):
    with session.socket(additional_headers=bearer(WRITE)) as socket:
        socket.send(" " * 1001)
        with pytest.raises(ConnectionClosed, match="1009"):
            receive_until(socket, lambda _: False)


def test_too_many_sessions(guarded, session):
    second = Remote(guarded, "second")
    assert refusal(guarded.http.put("/v1/sessions/third"))[:2] == (429, "too-many-sessions")
    assert guarded.http.put(second.path, json=second.status()["config"]).status_code == 200
    guarded.http.delete(second.path)


def test_too_many_subscribers(session):
    with ExitStack() as stack:
        first = [receive(stack.enter_context(session.socket(f"?token={READ}")))["type"] for _ in range(4)]
        assert first == ["status"] * 3 + ["error"]
        assert refusal(session.get("/events", headers={"accept": "text/event-stream"}))[1] == "too-many-subscribers"


def test_too_much_work_in_hand(guarded, session):
    head = f"POST {session.path}/samples HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {WRITE}\r\nContent-Length: 99000"

    def is_refused_beside_a_slow_upload():
        with sockets.create_connection(("127.0.0.1", guarded.port)) as slow:
            slow.sendall(head.encode() + b"\r\n\r\n" + b" " * 98_000)
            assert session.get().status_code == 200
            answer = session.post(json=[])
        return answer.status_code != 200 and (refusal(answer)[:2], answer.headers["retry-after"])

    assert wait_until(is_refused_beside_a_slow_upload) == ((429, "busy"), "1")
    wait_until(lambda: session.post(json=[]).status_code == 200)


def test_with_no_cache_and_little_retained_the_result_is_the_same(session):
    u, y = plant(9000)
    for n in range(0, 9000, 250):
        session.send(u[n : n + 250], y[n : n + 250], seq=n)
    assert engine_part(session.status()) == unbroken(u, y)
    kept = [int(line.partition(",")[0]) for line in session.get("/samples").text.splitlines()[1:]]
    assert 1000 <= len(kept) <= 4000
    assert kept == list(range(kept[0], 9000))
    assert session.post(json={"u": 9, "y": 9, "seq": kept[0]}).status_code == 409
    session.post("/reset", json={"replay": True})
    assert engine_part(session.send([], [])["status"]) == unbroken(u[kept], y[kept], run=2)
    assert session.send([9], [9], seq=kept[0] - 1)["duplicates"] == 1


def test_a_cursor_older_than_the_retained_events_is_a_gap(session):
    session.post("/reset")
    (first,) = session.events()
    for _ in range(3):
        session.post("/reset")
    page = session.get("/events", params={"after": first["id"]}).json()
    assert (page["gap"], [event["run"] for event in page["events"]]) == (True, [4, 5])
