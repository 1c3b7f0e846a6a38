"""Real stores and real `lagwatch serve` processes, on loopback and in temporary folders."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families
from redis.backoff import NoBackoff
from redis.retry import Retry

_PORTS_GIVEN = set()


def free_port():
    """Return a port that nothing listens on just now, and never the same twice: its server may start much later."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        if port not in _PORTS_GIVEN:
            _PORTS_GIVEN.add(port)
            return port


def wait_until(condition, what="the condition", seconds=60):
    """Return the first true value of `condition()`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def need(program):
    """Return the path of a program, or skip the test where it is absent."""
    path = shutil.which(program, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"{program} is not installed")
    return path


def listens(port):
    """Tell whether a port on loopback takes connections."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_gone(process):
    """Tell whether a psutil process has ended."""
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def clean_environment(**variables):
    """This process's environment, with no LAGWATCH_* variables but the given ones."""
    return {key: value for key, value in os.environ.items() if not key.startswith("LAGWATCH_")} | variables


class Running:
    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.stop()
            raise

    def __exit__(self, *_):
        self.stop()


class RedisServer(Running):
    """The machine's redis-server. It keeps its port and its data across `kill` and `start`."""

    def __init__(self, folder, *flags, password=None):
        self.folder = Path(folder)
        self.port = free_port()
        self.flags = [*map(str, flags), *(["--requirepass", password] if password else [])]
        self.client = redis.Redis("127.0.0.1", self.port, password=password, protocol=2, retry=Retry(NoBackoff(), 1))
        self.url = f"redis://127.0.0.1:{self.port}"
        self.command = [need("redis-server")]
        self.process = None

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        basics = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--logfile", "redis.log"]
        self.process = subprocess.Popen([*self.command, *basics, *self.flags], cwd=self.folder)
        wait_until(self._answers, "redis-server")
        return self

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "redis.log").read_text()
        with suppress(redis.ConnectionError):
            return self.client.ping()

    def kill(self):
        self.client.close()
        if self.process:
            self.process.kill()
            self.process.wait()

    stop = kill


class RedisCluster(Running):
    """Three masters that share the slots."""

    def __init__(self, folder, *flags):
        self.nodes = [
            RedisServer(Path(folder) / f"node{n}", "--cluster-enabled", "yes", "--cluster-port", free_port(), *flags)
            for n in range(3)
        ]
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in self.nodes)

    def start(self):
        for number, node in enumerate(self.nodes):
            node.start()
            run = node.client.execute_command
            run("CLUSTER", "ADDSLOTSRANGE", 16384 * number // 3, 16384 * (number + 1) // 3 - 1)
            run("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
            for other in self.nodes[:number]:
                run("CLUSTER", "MEET", "127.0.0.1", other.port, other.flags[3])
        wait_until(lambda: all(n.client.cluster("info")["cluster_state"] == "ok" for n in self.nodes), "the cluster")
        return self

    def stop(self):
        for node in self.nodes:
            node.stop()


class RedisSentinel(Running):
    """A master, its replica, and a sentinel that takes the master for dead after `patience_ms`."""

    def __init__(self, folder, patience_ms):
        folder = Path(folder)
        self.master = RedisServer(folder / "master", "--repl-diskless-sync-delay", 0)
        self.replica = RedisServer(folder / "replica", "--replicaof", "127.0.0.1", self.master.port)
        self.sentinel = RedisServer(folder / "sentinel")
        self.sentinel.command = [need("redis-sentinel"), "sentinel.conf"]
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/main"
        self._patience_ms = patience_ms

    def start(self):
        self.master.start()
        self.replica.start()
        wait_until(self.replicated, "the replica")
        self.sentinel.folder.mkdir()
        (self.sentinel.folder / "sentinel.conf").write_text(
            f"sentinel monitor main 127.0.0.1 {self.master.port} 1\n"
            f"sentinel down-after-milliseconds main {self._patience_ms}\n"
            "sentinel failover-timeout main 3000\n"
        )
        ask = self.sentinel.start().client.sentinel_slaves
        wait_until(lambda: any(each["master-link-status"] == "ok" for each in ask("main")), "the sentinel")
        return self

    def replicated(self):
        """Tell whether the replica has all that the master had when this was called."""
        offset = self.master.client.info("replication")["master_repl_offset"]
        found = self.replica.client.info("replication")
        return found["master_link_status"] == "up" and found["slave_repl_offset"] >= offset

    def stop(self):
        for server in (self.sentinel, self.replica, self.master):
            server.stop()


class Service(Running):
    """A `lagwatch serve` process. It keeps its port and its data across `stop` or `kill`, and `start`.

    Attributes:
        url, ws_url: where it listens, with no slash at the end.
        http: an httpx client for it, which sends the write token if there is one.
    """

    def __init__(self, folder, *flags, redis_url=None, env=None):
        self.folder = Path(folder)
        self.data_dir = self.folder / "data"
        self.flags = [
            *(["--redis-url", redis_url] if redis_url else ["--data-dir", str(self.data_dir)]),
            *map(str, flags),
        ]
        self.env = env or {}
        self.port = 0
        self.process = self.http = None

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "lagwatch_service", "serve", "--port", str(self.port), *self.flags]
        with open(self.folder / "stdout", "wb") as output, open(self.folder / "stderr", "ab") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=log, env=clean_environment(**self.env)
            )
        self.port = int(wait_until(self._announced, "the service", seconds=300)[1])
        self.url, self.ws_url = f"http://127.0.0.1:{self.port}", f"ws://127.0.0.1:{self.port}"
        token = self.env.get("LAGWATCH_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)
        return self

    def _announced(self):
        assert self.process.poll() is None, self.log
        return re.search(r"Dashboard: http://\S+:(\d+)/", self.output)

    @property
    def output(self):
        """What it has printed since it last started."""
        return (self.folder / "stdout").read_text()

    @property
    def log(self):
        """All that it has ever logged."""
        return (self.folder / "stderr").read_text()

    @property
    def records(self):
        """The log, parsed."""
        return [json.loads(line) for line in self.log.splitlines() if line.startswith("{")]

    @property
    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    @property
    def workers(self):
        """The worker processes, where there are several."""
        ready = {record["worker"] for record in self.records if record["message"] == "a worker is ready"}
        return [child for child in self.children if child.pid in ready and not is_gone(child)]

    @property
    def store(self):
        """The embedded store's process."""
        return psutil.Process(int((self.data_dir / "valkey.pid").read_text()))

    def metric(self, name):
        """A metric's value, summed over its labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    def redis(self):
        """Make a client of the embedded store."""
        return redis.Redis(unix_socket_path=self.store.net_connections("unix")[0].laddr, protocol=2)

    def stop(self, how=signal.SIGTERM):
        """Signal the main process, wait for it, and return its exit code."""
        if self.http:
            self.http.close()
        if self.process is None:
            return None
        self.process.send_signal(how)
        try:
            return self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.kill()
            raise

    def kill(self):
        """`kill -9` every process of the service, the embedded store included."""
        children = self.children
        self.process.kill()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        self.stop()
        wait_until(lambda: all(map(is_gone, children)), "the service's processes to end")

    def restart(self):
        self.stop()
        return self.start()


class Failover(Running):
    """A primary and a replica behind one sentinel. `strike` kills the primary, which comes back as the replica."""

    def __init__(self, folder):
        self._store = RedisSentinel(folder, patience_ms=1000)
        self.url = self._store.url

    def start(self):
        self._store.start()
        return self

    def strike(self):
        """Cut the replica off first, so that it lacks whatever the primary acknowledges in its last moment."""
        store = self._store
        store.master.client.execute_command("ACL", "SETUSER", "default", "-psync", "-sync")
        store.master.client.client_kill_filter(_type="replica")
        time.sleep(0.1)
        store.master.kill()
        wait_until(lambda: store.replica.client.role()[0] == b"master", "the failover")
        # Until the sentinel has finished, it might promote the old primary again, which comes back empty.
        wait_until(lambda: store.sentinel.client.sentinel_master("main")["port"] == store.replica.port, "the sentinel")
        store.master, store.replica = store.replica, store.master
        store.master.client.config_set("repl-diskless-sync-delay", 0)
        store.replica.flags = ["--replicaof", "127.0.0.1", str(store.master.port)]
        store.replica.start()
        wait_until(store.replicated, "the new replica")
        ask = store.sentinel.client.sentinel_slaves
        wait_until(lambda: any(each["master-link-status"] == "ok" and not each["is_sdown"] for each in ask("main")))

    def stop(self):
        self._store.stop()
