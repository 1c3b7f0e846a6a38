"""A service whose Redis carries out commands, but whose replies get lost."""

import pytest

from harness.load import Load
from harness.relay import Relay
from harness.servers import RedisServer, Service
from harness.traffic import Remote, refusal
from lagwatch_service.store import keys
from lagwatch_service.store.scripts import COMMIT


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("relayed")
    with (
        RedisServer(folder / "redis") as store,
        Relay(store) as relay,
        Service(folder, "--store-timeout", 0.5, redis_url=relay.url) as service,
    ):
        yield store, relay, service
    assert "Traceback" not in service.log


@pytest.fixture
def relay(parts):
    store, relay, _ = parts
    relay.dropped.clear()
    yield relay
    relay.mend()
    store.client.config_set("maxmemory", 0)


@pytest.fixture
def session(parts, name):
    return Remote(parts[2], name)


def for_commits(*fates):
    waiting = list(fates)
    return lambda command: waiting.pop(0) if waiting and COMMIT.sha.encode() in command else None


@pytest.mark.slow
def test_every_session_ends_where_an_unbroken_run_does(parts, relay):
    relay.drop_at_random(0.1)
    with Load(parts[2].url) as load:
        while len(relay.dropped) < 30:
            load.carry_on(10)
    relay.mend()
    assert load.faults() == []


@pytest.mark.parametrize("fate", ["hang up", "half", "silence"])
def test_a_lost_reply_doubles_nothing_even_without_seq(relay, session, fate):
    relay.fate = for_commits(fate)
    assert session.send([1], [1])["accepted"] == 1
    assert (relay.dropped, session.status()["samples"]) == ([fate], 1)


def test_a_store_that_stays_silent_is_a_503_and_the_retry_a_duplicate(relay, session):
    relay.fate = for_commits("silence", "silence")
    assert refusal(session.post(json={"u": 1, "y": 1, "seq": 0}))[:2] == (503, "store-unavailable")
    reply = session.send([1, 2], [1, 2], seq=0)
    assert (reply["duplicates"], reply["accepted"], reply["status"]["samples"]) == (1, 1, 2)


def test_a_write_that_fills_the_store_is_never_said_to_be_unwritten(parts, relay, session):
    hang_up = for_commits("hang up")

    def fill_and_hang_up(command):
        if fate := hang_up(command):
            parts[0].client.config_set("maxmemory", 1)
        return fate

    relay.fate = fill_and_hang_up
    assert (refusal(session.post(json={"u": 1, "y": 1}))[0], session.status()["samples"]) == (503, 1)
    assert (refusal(session.post(json={"u": 2, "y": 2}))[0], session.status()["samples"]) == (507, 1)


def test_a_delete_that_is_sent_again_spares_a_new_session_of_that_id(parts, relay, session):
    store, _, service = parts
    head = keys.head(session.name)
    fields = store.client.hgetall(head) | {b"birth": b"0" * 16}

    def create_anew_and_hang_up(_):
        if relay.dropped or store.client.exists(head):
            return None
        store.client.hset(head, mapping=fields)
        return "hang up"

    relay.fate = create_anew_and_hang_up
    assert service.http.delete(session.path).status_code == 204
    assert (relay.dropped, session.get().status_code) == (["hang up"], 200)
