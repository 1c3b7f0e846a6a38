"""Two instances on one Redis, one of them with two workers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from harness.servers import RedisServer, Service, is_gone, wait_until
from harness.traffic import Remote, engine_part, plant, receive, receive_until, refusal, status_with, unbroken
from lagwatch_service.store import keys


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), "--appendonly", "yes", password="p@ss word") as server:
        yield server


@pytest.fixture(scope="module")
def instances(tmp_path_factory, store):
    url = f"redis://:p%40ss%20word@127.0.0.1:{store.port}"
    both = [Service(tmp_path_factory.mktemp("instance"), "--workers", count, redis_url=url) for count in (1, 2)]
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        yield list(pool.map(stack.enter_context, both))
    assert [each.process.returncode for each in both] == [0, 0]
    assert not any("word" in each.log + each.output or "Traceback" in each.log for each in both)


@pytest.fixture
def here(instances, name):
    return Remote(instances[0], name)


@pytest.fixture
def there(instances, here):
    return Remote(instances[1], here.name, None)


def test_taking_turns_gives_the_unbroken_result_and_each_hears_the_other(here, there):
    u, y = plant(3000)
    misses = here.service.metric("lagwatch_cache_misses_total")
    with there.socket(max_queue=None) as socket:
        for turn, n in enumerate(range(0, 3000, 30)):
            (here, there)[turn % 2].send(u[n : n + 30], y[n : n + 30], seq=n)
        events = [message for message in receive_until(socket, status_with(samples=3000)) if "id" in message]
    assert (engine_part(here.status()), [event["type"] for event in events]) == (unbroken(u, y), ["converged"])
    assert here.get("/model").json() == there.get("/model").json()
    assert here.service.metric("lagwatch_cache_misses_total") - misses <= 1


def test_racing_loses_and_doubles_nothing(here, there):
    def send(worker):
        return [(here, there)[worker % 2].send([100 * worker + n], [0])["accepted"] for n in range(30)]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(send, range(4))) == [[1] * 30] * 4
    u = [float(line.partition(",")[0]) for line in there.get("/samples").text.splitlines()[1:]]
    assert sorted(u) == [100 * worker + n for worker in range(4) for n in range(30)]
    assert engine_part(here.status()) == unbroken(u, [0] * 120)


@pytest.mark.parametrize("value", [1, 2], ids=["would be a duplicate", "would be a conflict"])
def test_a_cached_copy_of_a_deleted_session_never_answers(here, there, value):
    here.send([1], [1], seq=0)
    there.service.http.delete(there.path)
    Remote(there.service, there.name, {"max_length": 4})
    reply = here.send([value], [value], seq=0)
    assert (reply["accepted"], engine_part(reply["status"])) == (1, unbroken([value], [value], {"max_length": 4}))
    there.service.http.delete(there.path)
    assert {here.post(json=[]).status_code, here.get("/history").status_code} == {404}


def test_a_reset_elsewhere_is_seen(here, there):
    u, y = plant(800)
    here.send(u[:400], y[:400])
    there.post("/reset", json={"config": {"max_length": 8}, "replay": True})
    assert engine_part(here.send(u[400:], y[400:])["status"]) == unbroken(u, y, {"max_length": 8}, run=2)


DAMAGE = {
    "checkpoint cut": (lambda redis, key: redis.set(key[1], redis.get(key[1])[:-9]), "session-damaged"),
    "head lost": (lambda redis, key: redis.delete(key[0]), "session-damaged"),
    "samples lost": (lambda redis, key: redis.xtrim(key[2], 0, approximate=False), "session-damaged"),
    "ledger": (lambda redis, key: redis.hset(key[0], "ledger", "[]"), "session-damaged"),
    "head of another type": (lambda redis, key: redis.set(key[0], "text"), "session-damaged"),
    "status": (lambda redis, key: redis.hset(key[0], "status", "{}"), "session-damaged"),
    "newer checkpoint": (lambda redis, key: redis.setrange(key[1], 4, b"\x7f"), "session-newer"),
    "newer head": (lambda redis, key: redis.hset(key[0], "format", 99), "session-newer"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_a_clear_problem_for_that_session_alone(store, here, there, damage):
    (spoil, kind), names = DAMAGE[damage], keys.of(here.name)
    here.send(*plant(10))
    spoil(store.client, names)
    stored = [store.client.dump(key) for key in names]
    answers = [there.post(json={"u": 1, "y": 1}), there.get("/model"), there.post("/reset")]
    assert {refusal(answer)[:2] for answer in answers} == {(409, kind)}
    assert [store.client.dump(key) for key in names] == stored
    assert Remote(there.service, there.name + "b").send([1], [1])["accepted"] == 1
    assert there.service.http.get("/v1/sessions").status_code == 200
    assert (there.service.http.delete(there.path).status_code, store.client.exists(*names)) == (204, 0)


@pytest.mark.parametrize(("batch", "every"), [(1000, 4), (2100, 2), (4100, 1)])
def test_large_batches_get_a_checkpoint_after_four_of_them_or_4096_rows(store, here, there, batch, every):
    (u, y), key, written = plant(8 * batch), keys.of(here.name)[1], []
    for n in range(0, len(u), batch):
        before = store.client.get(key)
        here.send(u[n : n + batch], y[n : n + batch], seq=n)
        written.append(store.client.get(key) != before)
    assert written == [turn % every == 0 for turn in range(8)]  # the first has an event
    assert there.get("/model").json() == here.get("/model").json()


def test_a_cached_copy_does_not_overwrite_a_damaged_checkpoint(store, here):
    key = keys.of(here.name)[1]
    store.client.set(key, "spoilt")
    assert (refusal(here.post("/reset"))[1], store.client.get(key)) == ("session-damaged", b"spoilt")


def test_a_full_store_refuses_writes_until_there_is_room(store, here):
    spare = Remote(here.service, here.name + "b")
    store.client.config_set("maxmemory", 1)
    try:
        assert refusal(here.post(json={"u": 1, "y": 1}))[:2] == (507, "store-full")
        assert refusal(here.service.http.put(here.path + "c"))[0] == 507
        assert refusal(here.service.http.get("/readyz"))[0] == 503
        assert (here.status()["samples"], here.service.http.delete(spare.path).status_code) == (0, 204)
    finally:
        store.client.config_set("maxmemory", 0)
    assert here.send([2], [2])["status"]["samples"] == 1


def test_a_store_that_is_down_is_a_503_and_subscribers_sit_it_out(store, here, there):
    here.send([1], [1], seq=0)
    with there.socket() as socket:
        receive(socket)
        store.kill()
        try:
            for answer in (here.post(json={"u": 2, "y": 2, "seq": 1}), here.get(), here.service.http.get("/readyz")):
                assert (refusal(answer)[:2], answer.headers["retry-after"]) == ((503, "store-unavailable"), "1")
            assert here.service.http.get("/healthz").status_code == 200
        finally:
            store.start()
        assert here.send([2], [2], seq=1)["status"]["samples"] == 2
        assert receive(socket)["status"]["samples"] == 2


@pytest.mark.slow
def test_metrics_sum_over_workers_and_a_dead_worker_is_replaced(there):
    service = there.service
    before = service.metric("lagwatch_samples_total")
    with httpx.Client(headers={"connection": "close"}, trust_env=False, timeout=60) as fresh:
        for _ in range(30):
            fresh.post(f"{service.url}{there.path}/samples", json={"u": 1, "y": 1}).raise_for_status()
    victim = service.workers[0]
    victim.kill()
    wait_until(lambda: is_gone(victim) and len(service.workers) == 2, "a new worker")
    assert service.metric("lagwatch_samples_total") == before + 30
    assert there.name not in service.http.get("/metrics").text
    assert there.send([1], [1])["status"]["samples"] == 31
