"""What a bridge talks to, on loopback: Mosquitto, aedes, and two OPC UA servers. And the bridge's own process."""

import asyncio
import getpass
import json
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho
import pytest
from paho.mqtt.enums import CallbackAPIVersion

from harness.servers import Running, clean_environment, free_port, listens, need, wait_until

NODE = Path(__file__).parent / "node"


def _node(script, settings, folder):
    """Start one of the scripts in `NODE`, or skip the test where its package is absent."""
    if not (NODE / "node_modules").is_dir():
        pytest.skip("node-opcua and aedes are not installed; run: npm ci --ignore-scripts --prefix harness/node")
    folder.mkdir(parents=True, exist_ok=True)
    env = clean_environment(HOME=str(folder), XDG_CONFIG_HOME=str(folder))
    with open(log := folder / "log", "wb") as output:
        command = [need("node"), NODE / script, json.dumps(settings)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, stderr=output, cwd=folder, env=env)
    wait_until(lambda: process.poll() is not None or "ready" in log.read_text().split(), script, 180)
    assert process.poll() is None, log.read_text()
    return process


def certificate(folder, name, *more_names):
    """Make a self-signed certificate for 127.0.0.1, and return its path and its key's."""
    paths = Path(folder, f"{name}.pem"), Path(folder, f"{name}-key.pem")
    command = [need("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    command += ["-addext", ",".join(["subjectAltName=IP:127.0.0.1", *more_names])]
    subprocess.run([*command, "-out", paths[0], "-keyout", paths[1]], check=True, capture_output=True)
    return paths


class Broker(Running):
    """Mosquitto, which saves its queues when it stops, and when `save` asks. It keeps its port across a restart."""

    def __init__(self, folder, *settings):
        self.folder, self.port, self.process = Path(folder), free_port(), None
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._settings = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "persistence true"]
        self._settings += ["max_queued_messages 0", "log_type all", *(settings or ["allow_anonymous true"])]

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "mosquitto.conf").write_text("\n".join([*self._settings, ""]))
        with open(self.folder / "log", "wb") as log:
            self.process = subprocess.Popen([need("mosquitto"), "-c", "mosquitto.conf"], cwd=self.folder, stderr=log)
        wait_until(lambda: listens(self.port), "the broker")
        return self

    def count(self, words):
        """How often it has logged some words since it last started."""
        return (self.folder / "log").read_text().count(words)

    def save(self):
        """Have it write its queues to disk."""
        (saved := self.folder / "mosquitto.db").unlink(missing_ok=True)
        self.process.send_signal(signal.SIGUSR1)
        wait_until(saved.exists, "the broker to save")

    def stop(self, how=signal.SIGTERM):
        if self.process:
            self.process.send_signal(how)
            self.process.wait()

    def publish(self, messages, retain=False, prepare=lambda client: None):
        """Send (topic, payload) pairs at QoS 1, and return once the broker has them all."""
        client = paho.Client(CallbackAPIVersion.VERSION2)
        client.max_inflight_messages = 200
        prepare(client)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            for sent in [client.publish(topic, payload, 1, retain) for topic, payload in messages]:
                sent.wait_for_publish(60)
        finally:
            client.disconnect()
            client.loop_stop()


class Aedes(Broker):
    """A broker of MQTT 3.1.1 with no window, which sends a queue in its own time."""

    def start(self):
        self.process = _node("broker.js", {"port": self.port}, self.folder)
        return self

    def stop(self, how=signal.SIGTERM):
        super().stop(how)
        if self.process:
            self.process.stdin.close()


class NodeUaServer(Running):
    """node-opcua's server, used as `UaServer` is. `server.js` explains the settings."""

    def __init__(self, folder, values, **settings):
        self.folder, self.process, port = Path(folder), None, free_port()
        self.url = f"opc.tcp://127.0.0.1:{port}"
        self._settings = {"port": port, "values": values, **settings}

    def start(self):
        self.process = _node("server.js", self._settings, self.folder)
        return self

    def ask(self, **command):
        self.process.stdin.write(json.dumps(command).encode() + b"\n")
        self.process.stdin.flush()

    def write(self, changes):
        self.ask(changes=[(name, value, stamp and stamp.timestamp(), good) for name, value, stamp, good in changes])

    def stop(self):
        if process := self.process:
            self.process = None
            process.kill()
            process.communicate()


class UaServer(Running):
    """asyncua's server in a thread, with a tag `ns=2;s=NAME` for each value given. `prepare` may add security."""

    def __init__(self, values, prepare=None):
        self.url = f"opc.tcp://127.0.0.1:{free_port()}"
        self._values, self._prepare, self._server = values, prepare, None

    def start(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._run(self._begin())
        return self

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    async def _begin(self):
        from asyncua import Server, ua

        server = Server()
        await server.init()
        server.set_endpoint(self.url)
        space = await server.register_namespace("plant")
        for name, value in self._values.items():
            await server.nodes.objects.add_variable(ua.NodeId(name, space), name, value)
        if self._prepare:
            await self._prepare(server)
        await server.start()
        self._server = server

    def write(self, changes):
        """Set tags, given as (name, value, the device's stamp or None, whether the quality is good)."""
        from asyncua import ua

        async def write_all():
            for name, value, stamp, is_good in changes:
                status = ua.StatusCode(ua.StatusCodes.Good if is_good else ua.StatusCodes.UncertainLastUsableValue)
                reported = ua.DataValue(ua.Variant(float(value)), status, SourceTimestamp=stamp)
                await self._server.write_attribute_value(ua.NodeId(name, 2), reported)

        self._run(write_all())

    def stop(self):
        if server := self._server:
            self._server = None
            self._run(self._end(server))
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    @staticmethod
    async def _end(server):
        await server.stop()
        for task in (left := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*left, return_exceptions=True)


@contextmanager
def serving(unit):
    """Run a `PhasorUnit` in a thread, and yield its address."""
    with unit:
        threading.Thread(target=unit.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"c37118://127.0.0.1:{unit.server_address[1]}?id=1"
        finally:
            unit.shutdown()


class Bridge(Running):
    """A `lagwatch bridge` process."""

    def __init__(self, folder, service, *arguments, env=None):
        self._path, self.process = Path(folder, "bridge.log"), None
        self._command = [sys.executable, "-m", "lagwatch_service", "bridge", *map(str, arguments), "--url", service.url]
        self._env = clean_environment(no_proxy="127.0.0.1", **env or {})

    def start(self):
        with open(self._path, "wb") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=self._env)
        self.await_words("Connected to")
        return self

    @property
    def log(self):
        """What it has said since it last started."""
        return self._path.read_text()

    def await_words(self, words, times=1):
        def has_said():
            assert self.process.poll() is None, self.log
            return self.log.count(words) >= times

        wait_until(has_said, f"the bridge to say {words!r}")

    def stop(self, how=signal.SIGTERM):
        if self.process:
            self.process.send_signal(how)
            return self.process.wait(60)
