"""The service on Sentinel, on a cluster and over TLS."""

import asyncio
import subprocess

import psutil
import pytest

from harness.load import Load
from harness.servers import RedisCluster, RedisSentinel, RedisServer, free_port, need, wait_until
from harness.traffic import Remote, engine_part, plant, receive, receive_until, refusal, status_with, unbroken
from lagwatch_service.problems import Problem
from lagwatch_service.store import keys
from lagwatch_service.store.address import Address
from lagwatch_service.store.link import Link


@pytest.mark.slow
def test_the_death_of_a_master_is_survived_under_load(tmp_path, start_service):
    with RedisSentinel(tmp_path, patience_ms=500) as store:
        service = start_service(redis_url=store.url)
        with Load(service.url) as load:
            load.carry_on(30)
            # Writes now hang in mid-flight. One that was acknowledged but not replicated is the next test's subject.
            store.master.client.client_pause(60_000, all=False)
            wait_until(store.replicated, "the replica")
            store.master.kill()
            load.carry_on(30)
        assert (load.faults(), load.counts["retries"] > 0) == ([], True)
        assert store.replica.client.role()[0] == b"master"


@pytest.mark.slow
def test_a_deposed_master_is_left_and_what_only_it_had_can_be_sent_again(tmp_path, start_service, name):
    with RedisSentinel(tmp_path, patience_ms=30_000) as store:
        session, (u, y) = Remote(start_service(redis_url=store.url), name), plant(1000)
        session.send(u[:20], y[:20], seq=0)
        wait_until(store.replicated, "the replica")
        # The master goes on taking writes, but it feeds no replica, and the sentinel can't demote it.
        store.master.client.execute_command("ACL", "SETUSER", "default", "-psync", "-sync", "-replicaof", "-slaveof")
        store.master.client.client_kill_filter(_type="replica")
        [lost] = session.send(u[20:900], y[20:900], seq=20)["events"]

        store.sentinel.client.sentinel_failover("main")
        wait_until(lambda: session.status()["next_seq"] == 20, "the service to follow the sentinel", 20)
        reply = session.send(u[20:], y[20:], seq=20)
        assert (reply["accepted"], engine_part(reply["status"])) == (980, unbroken(u, y))
        assert session.get(f"/events?after={lost['id']}").json() == {"events": reply["events"], "gap": True}
        assert store.replica.client.hget(keys.head(name), "version") in session.get().headers["etag"].encode()


@pytest.mark.slow
def test_a_cluster_serves_every_route_and_a_killed_node_loses_nothing(tmp_path, start_service):
    with RedisCluster(tmp_path, "--appendonly", "yes", "--appendfsync", "always") as cluster:
        service = start_service(redis_url=cluster.url)
        spread = [Remote(service, name) for name in "abc"]  # one on each node
        assert [len(node.client.keys("*:head")) for node in cluster.nodes] == [1, 1, 1]
        with Load(service.url) as load:
            load.carry_on(30)
            cluster.nodes[0].kill()
            assert sorted(session.get().status_code for session in spread) == [200, 200, 503]
            wait_until(lambda: load.counts["retries"], "a sender to meet the dead node")
            cluster.nodes[0].start()
            # A master that starts again refuses commands for two seconds, although it answers PING.
            wait_until(lambda: all(session.get().is_success for session in spread), "the node")
            load.carry_on(30)
        assert load.faults() == []
        listed = [status["id"] for status in service.http.get("/v1/sessions?limit=1000").json()["sessions"]]
        assert listed == sorted(session.name for session in spread + load.sessions)

        for session in spread:
            with session.socket() as socket:
                receive(socket)
                session.send([1], [2], seq=0)
                session.post("/reset", json={"replay": True}).raise_for_status()
                receive_until(socket, status_with(run=2, samples=1))
            assert session.get("/samples").text == "seq,u,y\n0,1.0,2.0\n"
            assert (service.http.delete(session.path).status_code, refusal(session.get())[0]) == (204, 404)


@pytest.fixture(scope="module")
def tls_url(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("tls"), free_port()
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout key.pem -out cert.pem"
    names = ["-subj", "/CN=store", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([need("openssl"), *make.split(), *names], cwd=folder, check=True, capture_output=True)
    flags = f"--tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
    with RedisServer(folder, *flags.split(), password="s3cret/+"):
        yield f"rediss://:s3cret%2F%2B@127.0.0.1:{port}/2?ssl_ca_certs={folder}/cert.pem"


@pytest.mark.slow
def test_tls_and_a_password_come_through_the_url(tls_url, start_service):
    service = start_service(redis_url=tls_url)
    with Load(service.url, senders=1) as load:
        load.carry_on(1)
    assert load.faults() == []
    assert "s3cret" not in service.log + service.output


def is_connected(place):
    return any(connection.raddr == place for connection in psutil.Process().net_connections())


@pytest.mark.parametrize(
    ("right", "wrong", "logged"),
    [("s3cret", "other", "AuthenticationError"), ("?ssl_ca_certs", "?client_name", "CERTIFICATE_VERIFY_FAILED")],
)
async def test_a_wrong_password_or_an_unknown_certificate_is_named_in_the_log(tls_url, caplog, right, wrong, logged):
    link = Link(Address.parse(tls_url.replace(right, wrong)), timeout=30)
    with pytest.raises(Problem, match="didn't answer"):
        await link.call(("PING",))
    await link.close()
    # TLS takes some turns of the event loop to hang up.
    await asyncio.to_thread(wait_until, lambda: not is_connected(link.address.hosts[0]), "the hang-up")
    assert logged in caplog.records[-1].error
