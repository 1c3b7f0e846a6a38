"""docker-compose.yml as plain processes: its commands, its variables and its nginx.conf, at other addresses."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml

from harness.load import Load
from harness.servers import RedisServer, Service, clean_environment, free_port, listens, need, wait_until
from harness.traffic import Remote, plant, receive, refusal
from lagwatch_service.settings import Settings

ROOT = Path(__file__).parents[2]
TOKEN = "never-in-a-log"
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
IMAGE_VARIABLES = dict(re.findall(r"(LAGWATCH_\w+)=(\S+)", DOCKERFILE))


def services(**given):
    """Read the file, and fill in its variables as Compose does."""

    def fill(match):
        name, kind, otherwise = match.groups()
        return given[name] if kind == "?" else given.get(name, otherwise)

    text = re.sub(r"\$\{(\w+):([-?])([^}]*)\}", fill, (ROOT / "docker-compose.yml").read_text())
    found = yaml.safe_load(text)["services"]
    for each in found.values():
        each["environment"] = {key: str(value or "") for key, value in each.get("environment", {}).items()}
    return found


@contextmanager
def nginx(folder, places):
    text = (ROOT / "deploy/nginx.conf").read_text()
    for theirs, ours in {"/tmp/": f"{folder}/", **places}.items():
        assert theirs in text
        text = text.replace(theirs, ours)
    (folder / "nginx.conf").write_text(text)
    as_root = "user root;" if os.getuid() == 0 else ""  # or its workers could not reach the folder
    command = [need("nginx"), "-e", "stderr", "-c", folder / "nginx.conf", "-g", f"daemon off; {as_root}"]
    with open(folder / "nginx.log", "ab") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder, described = tmp_path_factory.mktemp("compose"), services(LAGWATCH_TOKEN=TOKEN)
    with ExitStack() as running, ThreadPoolExecutor() as pool:
        store = running.enter_context(RedisServer(folder / "redis", *described["redis"]["command"][1:]))
        instances = {}
        for name in ("lagwatch1", "lagwatch2"):
            env = IMAGE_VARIABLES | described[name]["environment"] | {"LAGWATCH_HOST": "127.0.0.1"}
            env["LAGWATCH_REDIS_URL"] = env["LAGWATCH_REDIS_URL"].replace("redis:6379", f"127.0.0.1:{store.port}")
            command, *flags = described[name]["command"]
            assert command == "serve"
            instances[f"{name}:{env['LAGWATCH_PORT']}"] = Service(folder / name, *flags, env=env)
        list(pool.map(running.enter_context, instances.values()))

        port, inside = free_port(), described["nginx"]["ports"][0].rpartition(":")[2]
        places = {place: f"127.0.0.1:{instance.port}" for place, instance in instances.items()}
        process = running.enter_context(nginx(folder, places | {f"listen {inside}": f"listen 127.0.0.1:{port}"}))
        wait_until(lambda: process.poll() is not None or listens(port), "nginx")
        assert process.poll() is None, (folder / "nginx.log").read_text()
        url, headers = f"http://127.0.0.1:{port}", {"Authorization": f"Bearer {TOKEN}"}
        yield SimpleNamespace(
            url=url,
            ws_url=f"ws://127.0.0.1:{port}",
            http=running.enter_context(httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)),
            store=store,
            instances=list(instances.values()),
            log=folder / "nginx.log",
        )
    assert TOKEN not in (folder / "nginx.log").read_text()


def upstreams(stack, name, count):
    """Wait for nginx to log so many requests for a session, and return where it sent them."""

    def logged():
        lines = [line for line in stack.log.read_text().splitlines() if f"/{name}" in line and line.endswith("}")]
        return len(lines) >= count and [json.loads(line)["upstream"] for line in lines]

    return wait_until(logged, "nginx's log")


def test_it_needs_a_token_and_publishes_only_on_loopback():
    with pytest.raises(KeyError, match="LAGWATCH_TOKEN"):
        services()
    published = {name: each["ports"] for name, each in services(LAGWATCH_TOKEN="t").items() if "ports" in each}
    assert published == {"nginx": ["127.0.0.1:8000:8080"], "broker": ["127.0.0.1:1883:1883"]}


def test_the_bridge_gets_each_topic_and_the_time_zone():
    command = services(LAGWATCH_TOKEN="t", MQTT_TOPICS="oven/# 'north works/+'", TZ="Europe/Oslo")["bridge"]["command"]
    words = shlex.split(command) if isinstance(command, str) else command  # as Compose does
    assert words[-4:] == ["--time-zone", "Europe/Oslo", "oven/#", "north works/+"]


def test_every_variable_is_a_setting():
    names = {*IMAGE_VARIABLES, *services(LAGWATCH_TOKEN="t")["lagwatch1"]["environment"]}
    assert names <= {f"LAGWATCH_{name.upper()}" for name in Settings.model_fields}


def test_the_store_syncs_and_never_evicts(stack):
    wanted = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    assert stack.store.client.config_get(*wanted) == wanted


def test_the_images_health_check_tells_a_service_from_none(stack):
    program, *words = json.loads(re.search(r"HEALTHCHECK .* CMD (.*)", DOCKERFILE)[1])
    assert program == "python"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for port, code in ((stack.instances[0].port, 0), (deaf.getsockname()[1], 1)):
            env = clean_environment(LAGWATCH_PORT=str(port))
            assert subprocess.run([sys.executable, *words], env=env, capture_output=True).returncode == code


def test_each_session_keeps_to_one_instance_and_both_are_used(stack):
    used = []
    for name in (f"routed{number:02}" for number in range(30)):
        session = Remote(stack, name)
        session.send([1], [1])
        session.events()
        used.append(frozenset(upstreams(stack, name, 3)))
    assert set(used) == {frozenset([f"127.0.0.1:{instance.port}"]) for instance in stack.instances}
    created = 'lagwatch_requests_total{method="PUT",route="/v1/sessions/{id}",status="201"}'
    assert all(created in stack.http.get(f"/metrics/{number}").text for number in (1, 2))


def test_streams_and_long_polls_pass_as_a_browser_makes_them(stack, name):
    session, browser = Remote(stack, name), {"authorization": "", "origin": stack.url, "accept": "text/event-stream"}
    unchanged = {"if-none-match": session.get().headers["etag"]}
    assert session.get("?wait=0.05", headers=unchanged).status_code == 304
    with (
        session.socket(f"?token={TOKEN}", origin=stack.url) as stream,
        stack.http.stream("GET", f"{session.path}/events?token={TOKEN}", headers=browser) as events,
        ThreadPoolExecutor() as pool,
    ):
        poll = pool.submit(session.get, "?wait=50", headers=unchanged)
        assert receive(stream)["status"]["samples"] == 0
        session.send(*plant(1000))
        assert receive(stream)["type"] == "converged"
        assert "event: converged" in events.iter_lines()
        assert poll.result().json()["samples"] == 1000
    assert refusal(session.get(headers={"authorization": ""}))[0] == 401
    assert refusal(session.get(headers={"origin": "http://127.0.0.1:1"}))[1] == "foreign-origin"


def test_nginx_takes_just_the_bodies_that_the_service_does(stack, name):
    session, body = Remote(stack, name), b'{"u": 1, "y": 1}'.ljust(Settings().max_body_bytes)
    assert session.post(content=body).json()["accepted"] == 1
    status, kind, detail = refusal(session.post(f"/samples?token={TOKEN}", content=body + b" "))
    assert (status, kind, "nginx.conf" in detail) == (413, "too-large", True)


@pytest.mark.slow
def test_a_dead_instance_is_passed_over_and_no_write_is_sent_twice(stack, name):
    session, store = Remote(stack, name), stack.store.client
    [home] = upstreams(stack, name, 1)
    victim = next(instance for instance in stack.instances if home.endswith(f":{instance.port}"))
    with ThreadPoolExecutor() as pool:
        store.client_pause(60_000, all=False)
        cut_off = pool.submit(session.post, f"/samples?token={TOKEN}", json={"u": 2, "y": 2})
        wait_until(lambda: store.info("clients")["blocked_clients"], "the write to reach the store")
        victim.kill()
        store.client_unpause()
        assert refusal(cut_off.result())[0] == 502
    assert session.send([3], [3])["accepted"] == 1
    with Load(stack.url, token=TOKEN) as load:
        load.carry_on(10)
        victim.start()
        load.carry_on(10)
    assert load.faults() == []
