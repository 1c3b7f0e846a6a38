"""Each fault of the store is named in the reply, in /readyz and in the log, and costs no sample."""

import re
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from harness.load import Load
from harness.servers import Failover, RedisCluster, RedisServer, free_port, wait_until
from harness.traffic import Remote, columns, engine_part, plant, receive_until, refusal, status_with, unbroken
from lagwatch_service.problems import Problem
from lagwatch_service.store import keys
from lagwatch_service.store.address import Address
from lagwatch_service.store.link import Link

U, Y = plant(1500)
ACL_LINE = re.search(r"^ACL SETUSER .*", (Path(__file__).parents[2] / "docs/stores.md").read_text(), re.M)[0].split()


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    """A service with no cache, whose user has the documented permissions on a store that may evict."""
    from harness.servers import Service

    folder = tmp_path_factory.mktemp("limited")
    with RedisServer(folder, "--maxmemory-policy", "allkeys-lru") as store:
        store.client.execute_command(*ACL_LINE)
        url = store.url.replace("//", "//lagwatch:PASSWORD@")
        with Service(folder, "--cache-bytes", 0, "--retain-samples", 600, redis_url=url) as service:
            yield service, store.client


@pytest.fixture
def service(limited):
    yield limited[0]
    limited[1].execute_command(*ACL_LINE)


@pytest.fixture
def store(limited):
    return limited[1]


def test_the_documented_user_can_do_everything(service, store, name):
    session = Remote(service, name)
    with session.socket() as socket:
        session.send(U, Y, seq=0)
        receive_until(socket, status_with(samples=1500))
    session.post("/reset", json={"replay": True}).raise_for_status()
    assert service.http.get("/v1/sessions").is_success
    assert service.http.delete(session.path).status_code == 204
    assert store.execute_command("ACL", "LOG") == []


def test_without_the_channels_a_write_is_acknowledged_once(service, store, name):
    session = Remote(service, name)
    store.execute_command("ACL", "SETUSER", "lagwatch", "resetchannels")
    with session.socket() as socket:
        assert engine_part(session.send(U, Y)["status"]) == unbroken(U, Y)
        receive_until(socket, status_with(samples=1500))
    assert "channels" in service.http.get("/readyz").text
    assert "channels" in service.log


def test_a_write_that_the_user_may_not_finish_is_not_begun(service, store, name):
    session = Remote(service, name)
    store.execute_command("ACL", "SETUSER", "lagwatch", "-set")
    status, _, detail = refusal(session.post(json=columns(U, Y)))
    assert (status, "SET" in detail, "Nothing was written" in detail) == (503, True, True)
    assert ("SET" in refusal(service.http.get("/readyz"))[2], "SET" in service.log) == (True, True)
    store.execute_command(*ACL_LINE)
    assert engine_part(session.send(U, Y)["status"]) == unbroken(U, Y)


def test_a_policy_that_evicts_is_named_from_the_start(service):
    assert "allkeys-lru" in service.log.partition("ready")[0]
    assert "maxmemory-policy is allkeys-lru" in service.http.get("/readyz").raise_for_status().text
    assert "maxmemory-policy" in refusal(service.http.get("/v1/sessions/absent"))[2]


def test_an_evicted_checkpoint_is_rebuilt_while_the_samples_are_whole(service, store, name):
    session = Remote(service, name)
    session.send(U[:500], Y[:500])
    store.delete(keys.of(name)[1])
    assert engine_part(session.send(U[500:], Y[500:])["status"]) == unbroken(U, Y)


@pytest.mark.parametrize("part", [0, 1, 2], ids=["head", "checkpoint", "samples"])
def test_a_part_that_cannot_be_rebuilt_is_refused_with_the_cause(service, store, name, part):
    session = Remote(service, name)
    for start in [*range(0, 1500, 300)] * 2:
        session.send(U[start : start + 300], Y[start : start + 300])
    session.send(U[:1], Y[:1])
    store.delete(keys.of(name)[part])
    status, _, detail = refusal(session.post(json=columns(U, Y)))
    assert (status, "maxmemory-policy" in detail) == (409, True)


def test_an_evicted_index_is_rebuilt(service, store, name):
    Remote(service, name)
    store.delete(keys.INDEX)
    assert name in [status["id"] for status in service.http.get("/v1/sessions").json()["sessions"]]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="a limit on a file's size stands in for a full disk")
def test_a_full_disk_is_named_and_outlived(start_service, name):
    service = start_service()
    session = Remote(service, name)
    session.send(U[:500], Y[:500], seq=0)

    def limit_files(size):
        for process in (psutil.Process(service.process.pid), service.store):
            process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit_files(max(path.stat().st_size for path in service.data_dir.rglob("*.aof")) + 100)
    assert "disk" in refusal(session.post(json=columns(U[500:], Y[500:], seq=500)))[2]
    assert wait_until(lambda: session.get().is_success) and session.status()["samples"] == 500  # noqa: PT018
    assert refusal(session.post(json=columns(U[500:], Y[500:], seq=500)))[:2] == (507, "store-full")
    assert ("disk" in refusal(service.http.get("/readyz"))[2], "disk" in service.log) == (True, True)
    limit_files(resource.RLIM_INFINITY)
    assert engine_part(session.send(U[500:], Y[500:], seq=500)["status"]) == unbroken(U, Y)


@pytest.mark.slow
def test_waiting_for_the_replica_loses_nothing_in_a_failover(tmp_path, start_service):
    with Failover(tmp_path) as store:
        service = start_service("--wait-for-replicas", 1, "--store-timeout", 0.5, redis_url=store.url)
        with Load(service.url) as load:
            load.carry_on(30)
            store.strike()
            load.carry_on(30)
        # A subscriber may have heard of a write that was never acknowledged. It is then told of a gap.
        assert ([fault for fault in load.faults() if fault[1] != "gap"], load.counts["retries"] > 0) == ([], True)


async def test_a_cluster_outlives_its_only_seed_and_logs_the_fault_once(tmp_path, caplog):
    with RedisCluster(tmp_path) as cluster:
        link = Link(Address.parse(f"redis+cluster://127.0.0.1:{cluster.nodes[0].port}"), timeout=0.2)

        async def answers(name):
            try:
                return await link.call(("EXISTS", keys.head(name))) == 0
            except Problem:
                return False

        assert all([await answers(name) for name in "abc"])  # one on each node
        cluster.nodes[0].process.send_signal(signal.SIGSTOP)
        for _ in range(3):
            assert sorted([await answers(name) for name in "abc"]) == [False, True, True]
        await link.close()
    assert [record.message for record in caplog.records] == ["the store is unavailable"]


@pytest.mark.slow
def test_a_stop_during_a_large_batch_is_prompt_and_its_reply_is_true(start_service, name):
    service = start_service("--fsync", "no")
    session = Remote(service, name, {"max_length": 512})
    with ThreadPoolExecutor() as threads:
        reply = threads.submit(session.post, json=columns(*plant(250_000)))
        process = psutil.Process(service.process.pid)
        idle = process.cpu_times().user
        wait_until(lambda: process.cpu_times().user > idle + 1, "the work to begin")
        began = time.monotonic()
        process.terminate()
        assert service.process.wait(60) == 0
        assert time.monotonic() - began < 8
        status, kind, detail = refusal(reply.result())
    assert (status, kind, "no sample of this request was stored" in detail) == (503, "shutting-down", True)
    assert Remote(service.restart(), name, None).status()["samples"] == 0


@pytest.mark.slow
def test_an_empty_replica_never_says_that_a_session_is_gone(start_service, tmp_path):
    with RedisServer(tmp_path / "replica", "--replicaof", "127.0.0.1", free_port()) as replica:
        service = start_service("--wait-for-replicas", 1, redis_url=replica.url)
        assert refusal(service.http.get("/v1/sessions/pump"))[:2] == (503, "store-unavailable")
