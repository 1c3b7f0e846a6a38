"""The clients against a real service, with a real proxy between them where things must go wrong."""

import asyncio
import inspect
import io
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from harness.servers import Service, free_port, wait_until
from lagwatch import Config, Identifier
from lagwatch_service.client import AsyncClient, Client, ClientError, ProblemError, UnavailableError
from lagwatch_service.simulation import PLANTS, Sensor

U, Y = Sensor(PLANTS["system2"], seed=1).read(1200)
CONFIG = Config(max_length=80)


def stored(client, name):
    """The y values that the service holds."""
    return np.atleast_1d(np.genfromtxt(io.StringIO(client.export(name)), delimiter=",", names=True))["y"].tolist()


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    environment = {"LAGWATCH_TOKEN": "write-me", "LAGWATCH_READ_TOKEN": "read-me"}
    with Service(tmp_path_factory.mktemp("guarded"), "--fsync", "no", "--max-samples", 100, env=environment) as running:
        yield running


def test_both_clients_have_the_same_calls():
    def calls(kind):
        members = inspect.getmembers(kind, inspect.isfunction)
        return {name: inspect.signature(call).parameters for name, call in members if not name.startswith("_")}

    blocking, asynchronous = calls(Client), calls(AsyncClient)
    assert blocking.pop("close") == asynchronous.pop("aclose")
    assert blocking == asynchronous


def test_a_session_gives_the_results_of_the_library(connect, service, name):
    client, plant = connect(service.url), Identifier(CONFIG)
    assert client.create(name, CONFIG) == client.create(name, max_length=80)
    plant.update(U, Y)
    reply = client.send(name, U, Y)

    assert (reply.accepted, [event.type for event in reply.events]) == (1200, ["converged"])
    assert reply.status == client.status(name)
    assert reply.status.estimate == plant.status().estimate
    assert client.model(name).taps == pytest.approx(plant.model().taps)
    assert client.history(name) == plant.history()
    assert name in [status.id for status in client.sessions()]
    assert client.reset(name, replay=True, max_length=np.int64(70)).config.max_length == 70


def test_a_new_client_carries_on_the_numbering(connect, service, name):
    first = connect(service.url)
    first.create(name)
    first.send(name, [1, 1], [2, 2], seq=500)
    assert connect(service.url).send(name, [1, 1], [2, 2]).accepted == 2
    with connect(service.url).sender(name) as sender:
        sender.add(1, 2)
    status = first.send(name, 1, 2).status
    assert (status.samples, status.missing, status.next_seq) == (6, 0, 506)


def test_numbering_carries_on_after_unnumbered_samples(connect, service, name):
    client = connect(service.url)
    client.create(name)
    service.http.post(f"/v1/sessions/{name}/samples", json={"u": [1, 1, 1], "y": [2, 2, 2]})
    status = client.send(name, [1, 1], [2, 2]).status
    assert (status.samples, status.missing) == (5, 0)


def test_missing_values_and_holes(connect, service, name):
    client = connect(service.url)
    client.create(name)
    y = np.ma.masked_array([1.0, 2.0, 3.0, 4.0], [False, False, False, True])
    reply = client.send(name, [1, None, math.nan, 1], y, seq=[0, 1, 2, 10])
    assert (reply.accepted, reply.missing, reply.status.samples) == (4, 10, 11)
    with client.sender(name) as sender:
        sender.skip(10**12)
    assert client.send(name, [], []).status.missing == 10**12 + 10


def test_lost_replies_and_busy_answers_double_nothing(connect, proxy, name):
    client = connect(proxy.url)
    proxy.faults["PUT"].append("lose reply")
    proxy.faults["POST"].extend(["lose reply", 503, None, "lose request", 429, None, "lose reply", "lose reply"])
    client.create(name, CONFIG)
    with client.sender(name, batch_size=300) as sender:
        sender.add(U, Y)
    assert stored(client, name) == Y.tolist()
    assert [event.type for event in client.events(name, follow=False)] == ["converged"]
    proxy.faults["DELETE"].append("lose reply")
    client.delete(name)
    assert not any(proxy.faults.values())


def test_a_sender_batches(connect, proxy, name):
    client = connect(proxy.url)
    client.create(name)
    with client.sender(name, batch_size=10, max_delay=math.inf) as sender:
        replies = [sender.add(u, y) for u, y in zip(U[:25], Y[:25], strict=True)]
        assert ([reply.accepted for reply in replies if reply], sender.pending) == ([10, 10], 5)
    assert (proxy.seen.count("POST"), stored(client, name)) == (3, Y[:25].tolist())


def test_a_sender_keeps_its_samples_through_an_outage(connect, proxy, name):
    client = connect(proxy.url, retry_for=0)
    client.create(name)
    sender = client.sender(name, max_delay=0)
    proxy.faults["POST"].extend(["lose reply", 503])
    for index in range(2):
        with pytest.raises(UnavailableError):
            sender.add(U[index], Y[index])
    reply = sender.add(U[2], Y[2])
    assert (reply.accepted, reply.duplicates, sender.pending) == (2, 1, 0)
    assert stored(client, name) == Y[:3].tolist()


def test_a_failed_send_can_be_repeated(connect, proxy, name):
    client = connect(proxy.url, retry_for=0)
    client.create(name)
    client.send(name, U[:5], Y[:5])
    proxy.faults["POST"].append("lose reply")
    with pytest.raises(UnavailableError) as failure:
        client.send(name, U[5:9], Y[5:9])
    client.send(name, U[5:9], Y[5:9], seq=failure.value.seq)
    assert stored(client, name) == Y[:9].tolist()


def test_a_reset_is_not_repeated_in_doubt(connect, proxy, name):
    client = connect(proxy.url)
    client.create(name)
    proxy.faults["POST"].extend([429, "lose reply"])
    with pytest.raises(UnavailableError, match="see the status"):
        client.reset(name)
    assert client.status(name).run == 2


@pytest.mark.parametrize(("y", "complaint"), [(2, "another sender"), (3, "other values")])
def test_two_senders_at_once_are_told(connect, service, name, y, complaint):
    client = connect(service.url)
    client.create(name)
    sender = client.sender(name, max_delay=0)
    sender.add(1, 2)
    client.send(name, 1, 2)
    with pytest.raises(ClientError, match=complaint):
        sender.add(1, y)


def test_threads_take_turns(service, name):
    with Client(service.url) as client, ThreadPoolExecutor(4) as pool:
        client.create(name)
        list(pool.map(lambda y: client.send(name, 1, y), range(12)))
        assert sorted(stored(client, name)) == list(range(12))


async def test_tasks_take_turns(service, name):
    async with AsyncClient(service.url) as client:
        await client.create(name)
        await asyncio.gather(*(client.send(name, 1, 2) for _ in range(6)))
        sender = client.sender(name, max_delay=0)
        await asyncio.gather(*(sender.add(1, 2) for _ in range(6)))
        assert (await client.status(name)).samples == 12


def test_events_resume_after_a_cut_and_end_with_the_session(connect, proxy, service, name):
    client, direct = connect(proxy.url), connect(service.url)
    direct.create(name)
    for _ in range(3):
        direct.reset(name)
    proxy.faults["GET"].extend(["cut in the second event", 502, "lose request"])
    events = client.events(name)
    seen = [next(events) for _ in range(3)]
    direct.reset(name)
    seen.append(next(events))
    assert seen == list(direct.events(name, follow=False))
    assert list(direct.events(name, seen[1].id, follow=False)) == seen[2:]
    assert (len(seen), len(proxy.seen)) == (4, 4)
    direct.delete(name)
    with pytest.raises(ProblemError, match="no session"):
        next(events)


@pytest.mark.parametrize("follow", [True, False])
def test_a_cursor_of_a_deleted_session_shows_a_gap(connect, service, name, follow):
    client = connect(service.url)
    client.create(name)
    client.reset(name)
    (old,) = client.events(name, follow=False)
    client.delete(name)
    client.create(name)
    client.reset(name)
    events = client.events(name, old.id, follow=follow)
    assert [next(events).type, next(events).type] == ["gap", "reset"]


def test_statuses_wait_for_a_change(connect, proxy, service, name, monkeypatch):
    monkeypatch.setattr("lagwatch_service.client.calls._LONG_POLL", 0.01)
    client = connect(proxy.url)
    client.create(name)
    statuses = client.statuses(name)
    assert next(statuses).samples == 0

    def post_after_some_polls():
        wait_until(lambda: proxy.seen.count("GET") > 3)
        service.http.post(f"/v1/sessions/{name}/samples", json={"u": 1, "y": 2})

    with ThreadPoolExecutor(1) as pool:
        pool.submit(post_after_some_polls)
        assert next(statuses).samples == 1


def test_problems_are_typed(connect, proxy, name):
    client = connect(proxy.url)
    client.create(name)
    with pytest.raises(ProblemError) as refusal:
        client.model(name)
    assert (refusal.value.status, refusal.value.type) == (409, "urn:lagwatch:problem:warming-up")
    proxy.faults["GET"].append(403)
    with pytest.raises(ProblemError, match="answered 403") as refusal:
        client.status(name)
    assert refusal.value.type == "about:blank"


def test_tokens_and_a_small_limit_on_samples(connect, guarded, name, monkeypatch):
    with pytest.raises(ProblemError) as refusal:
        connect(guarded.url).create(name)
    assert refusal.value.status == 401
    monkeypatch.setenv("LAGWATCH_TOKEN", "write-me")
    writer, reader = connect(guarded.url), connect(guarded.url, "read-me")
    writer.create(name)
    assert writer.send(name, U[:450], Y[:450]).accepted == 450
    assert stored(reader, name) == Y[:450].tolist()
    with pytest.raises(ProblemError) as refusal:
        reader.send(name, 1, 2)
    assert refusal.value.status == 403


def test_giving_up_names_the_service_but_no_password(connect):
    port = free_port()
    with pytest.raises(UnavailableError, match=rf"no answer from http://127\.0\.0\.1:{port} "):
        connect(f"http://me:secret@127.0.0.1:{port}", retry_for=0.02).status("a")


@pytest.mark.parametrize(
    ("u", "y", "seq", "complaint"),
    [
        ([1, 2], [1], None, "one y for each u"),
        ([1, True], [1, 2], None, "u must hold numbers"),
        (1, "0.3", None, "y must hold numbers"),
        ([1, 2], [None, "3"], None, "y must hold numbers"),
        ([1, 2], [0, math.inf], None, r"y\[1\] is inf"),
        ([[1]], [[1]], None, "shape"),
        ([1, 2], [1, 2], [4, 4], "must rise"),
        ([1, 2], [1, 2], [4], "one for each"),
        (1, 1, 0.5, "whole number"),
    ],
)
def test_wrong_samples_are_refused_before_any_is_sent(service, u, y, seq, complaint):
    with Client(service.url) as client, pytest.raises(ValueError, match=complaint):
        client.send("never-created", u, y, seq=seq)


@pytest.mark.parametrize("session", ["", "..", "a/model", "a?b", "a\n"])
def test_an_id_cannot_reach_another_route(service, session):
    with Client(service.url) as client, pytest.raises(ValueError, match="can't be a session's id"):
        client.delete(session)
