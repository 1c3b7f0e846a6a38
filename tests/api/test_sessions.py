from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from harness.traffic import SMALL, Remote, engine_part, plant, refusal, unbroken
from lagwatch import Config, Identifier, Model
from lagwatch_service.wire import SessionEvent, SessionPage, SessionStatus

FORM = {"content-type": "application/x-www-form-urlencoded"}


def test_put_creates_once(service, name):
    path = f"/v1/sessions/{name}"
    first = service.http.put(path, content='{"max_length": 16}', headers=FORM)
    assert (first.status_code, first.headers["location"]) == (201, path)
    assert SessionStatus.model_validate_json(first.content).model_dump(mode="json") == first.json()
    assert (first.json()["state"], first.json()["estimate"]) == ("warming_up", None)
    again = service.http.put(path, json={"max_length": 16.0, "alpha": 4})
    assert (again.status_code, again.json()) == (200, first.json())
    status, kind, detail = refusal(service.http.put(path))
    assert (status, kind, "max_length is 16" in detail) == (409, "session-exists", True)


def test_of_many_who_create_at_once_one_does(service, name):
    with ThreadPoolExecutor(8) as pool:
        codes = list(pool.map(lambda _: service.http.put(f"/v1/sessions/{name}").status_code, range(8)))
    assert sorted(codes) == [200] * 7 + [201]


def test_post_makes_an_id_and_delete_ends_it(service):
    created = service.http.post("/v1/sessions")
    assert (created.status_code, created.json()["config"]) == (201, Config().model_dump(mode="json"))
    assert service.http.delete(created.headers["location"]).status_code == 204
    session = Remote(service, created.json()["id"], None)
    answers = [session.get(route) for route in ("", "/model", "/history", "/samples", "/events")]
    answers += session.post(json={"u": 1, "y": 1}), session.post("/reset"), service.http.delete(session.path)
    answers += [session.get("/events", headers={"accept": "text/event-stream"})]
    assert {refusal(answer)[:2] for answer in answers} == {(404, "session-not-found")}


@pytest.mark.parametrize(
    ("body", "says"),
    [
        (b'{"max_lenght": 3}', "nearest known one is 'max_length'"),
        (b'{"max_length": 513}', "max_length: "),
        (b'{"max_length": true}', "max_length: "),
        (b'{"epsilon": NaN}', "epsilon: "),
        (b'{"epsilon": 1e999}', "epsilon: "),
        (b'{"alpha": 1, "alpha": 2}', "comes twice"),
        (b'{"noise": "\\ud800"}', "Unicode"),
        (b'{"noise": "\xff"}', "Unicode"),
        (b"max_length=3", "not JSON"),
        (b"[]", "must be a JSON object"),
        pytest.param(b"[" * 50_000, "nests", id="deep"),
    ],
)
def test_wrong_settings_say_what_to_change(service, name, body, says):
    status, _, detail = refusal(service.http.put(f"/v1/sessions/{name}", content=body))
    assert (status, says in detail) == (422, True), detail
    assert service.http.get(f"/v1/sessions/{name}").status_code == 404


@pytest.mark.parametrize("bad", ["-a", "a%20b", "a%0A", "a%7Bb%7D", "%C3%A9", "a" * 129])
def test_an_id_is_checked(service, bad):
    assert refusal(service.http.put(f"/v1/sessions/{bad}"))[:2] == (422, "invalid-request")


def test_the_frameworks_errors_are_problems_too(service):
    assert refusal(service.http.get("/nowhere"))[:2] == (404, "not-found")
    assert refusal(service.http.get("/v1/sessions?limit=0"))[2].startswith("limit: ")
    wrong = service.http.patch("/v1/sessions/a")
    assert (refusal(wrong)[:2], wrong.headers["allow"]) == ((405, "method-not-allowed"), "GET, PUT, DELETE")


def test_listing_pages_through_in_order(service, name):
    names = [Remote(service, f"{name}-{n}").name for n in range(5)]
    found, cursor = [], name
    while cursor:
        page = SessionPage(**service.http.get("/v1/sessions", params={"cursor": cursor, "limit": 2}).json())
        found, cursor = found + [status.id for status in page.sessions], page.next
    assert found[:5] == names
    assert found == sorted(set(found))


def test_a_poll_is_told_of_no_change_and_a_long_poll_waits_for_one(service, name):
    session = Remote(service, name)
    tag = session.get().headers["etag"]
    for sent, wait in ((tag, 0), (f'"other", W/{tag}', 0), (tag, 0.05)):
        unchanged = session.get(headers={"if-none-match": sent}, params={"wait": wait})
        assert (unchanged.status_code, unchanged.headers["etag"]) == (304, tag)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(session.get, headers={"if-none-match": tag}, params={"wait": 50})
        session.get(headers={"if-none-match": tag}, params={"wait": 0.05})
        assert not waiting.done()
        session.send([1], [1])
        assert waiting.result().json()["samples"] == 1
    assert session.get(headers={"if-none-match": tag}, params={"wait": 50}).status_code == 200
    assert refusal(session.get("?wait=nan"))[0] == 422


def test_the_model_and_the_history_are_the_engines(service, name):
    session, (u, y), identifier = Remote(service, name), plant(700), Identifier(Config(**SMALL))
    assert refusal(session.get("/model"))[:2] == (409, "warming-up")
    session.send(u, y)
    identifier.update(u, y)
    assert Model(**session.get("/model").json()) == identifier.model()
    assert session.get("/history").json() == identifier.history().model_dump()


def test_reset_begins_an_empty_run_with_merged_settings(service, name):
    session = Remote(service, name)
    session.send(*plant(700), seq=100)
    assert refusal(session.post("/reset", json={"config": {"epsilon": 2}}))[:2] == (422, "invalid-config")
    assert refusal(session.post("/reset", json={"epsilon": 0.1}))[:2] == (422, "invalid-request")
    status = session.post("/reset", content='{"config": {"epsilon": 0.1}}', headers=FORM).json()
    assert engine_part(status) == unbroken([], [], SMALL | {"epsilon": 0.1}, run=2)
    assert (status["next_seq"], session.get("/samples").text) == (800, "u,y\n")
    assert session.send([1], [1], seq=100)["accepted"] == 1
    events = [SessionEvent(**event) for event in session.events()]
    assert [(event.type, event.run) for event in events] == [("converged", 1), ("reset", 2)]


def test_replay_reads_the_samples_again_and_keeps_the_clock(service, name):
    session, (u, y) = Remote(service, name), plant(900)
    session.send(u[:800], y[:800], seq=0)
    session.post("/reset", json={"config": {"max_length": 8}, "replay": True}).raise_for_status()
    reply = session.send(u[700:], y[700:], seq=700)
    assert (reply["duplicates"], engine_part(reply["status"])) == (100, unbroken(u, y, {"max_length": 8}, run=2))
    assert [event["type"] for event in session.events()] == ["converged", "reset", "converged"]


def test_replay_with_a_period_finds_the_gaps_that_went_unseen(service, name):
    session, (u, y), kept = Remote(service, name), plant(500), np.r_[0:200, 203:500]
    status = session.send(u[kept], y[kept], t=kept / 10)["status"]
    assert ("gaps_unseen", False) in [(warning["code"], warning["blocking"]) for warning in status["warnings"]]
    too_slow = session.post("/reset", json={"config": {"sample_period": 1}, "replay": True})
    assert (refusal(too_slow)[0], session.status()) == (422, status)
    run = status["run"] + 1
    status = session.post("/reset", json={"config": {"sample_period": 0.1}, "replay": True}).json()
    u[200:203] = y[200:203] = np.nan
    assert engine_part(status) == unbroken(u, y, SMALL | {"sample_period": 0.1}, run=run)


@pytest.mark.parametrize(
    ("method", "route", "body", "says"),
    [
        ("POST", "/reset?replay=true", "", '"replay": true'),
        ("POST", "/reset?replay", "", "'replay'"),
        ("POST", "/reset?max_length=8", '{"replay": true}', "'max_length'"),
        ("POST", "/reset", '{"relay": true}', "relay"),
        ("POST", "/reset", '{"config": {"replay": true}}', "replay"),
        ("POST", "/reset", "replay=true", "not JSON"),
        ("DELETE", "?only=samples", "", "whole session"),
        ("DELETE", "", '{"dry_run": true}', "whole session"),
    ],
)
def test_a_misplaced_or_misspelt_option_destroys_nothing(service, name, method, route, body, says):
    session = Remote(service, name)
    session.send([1], [2], seq=0)
    status, _, detail = refusal(service.http.request(method, session.path + route, content=body))
    assert (status, says in detail) == (422, True), detail
    assert (session.get("?_=123").json()["run"], session.get("/samples?_=123").text) == (1, "seq,u,y\n0,1.0,2.0\n")
