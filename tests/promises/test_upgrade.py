"""An instance of release 0.2.0 that shares a store with this one, as happens while several are upgraded."""

import subprocess
from pathlib import Path

import pytest
import redis

from harness.servers import need
from harness.traffic import Remote, engine_part, plant, refusal, unbroken

RELEASE = "e444fdf"
U, Y = plant(900)


@pytest.fixture
def older(start_service, redis_url, tmp_path):
    command = [need("git"), "archive", RELEASE, "engine", "service"]
    packed = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if packed.returncode:
        pytest.skip("the release's code is not in this checkout's history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=packed.stdout, check=True)
    return start_service(redis_url=redis_url, env={"PYTHONPATH": f"{tmp_path}/engine:{tmp_path}/service"})


def everything(url, name):
    with redis.Redis.from_url(url, protocol=2) as store:
        found = {key: store.dump(key) for key in store.keys(f"lagwatch:{{{name}}}:*") if not key.endswith(b"head")}
        return found, store.hgetall(f"lagwatch:{{{name}}}:head"), store.zscore("lagwatch:index", name)


@pytest.mark.slow
def test_it_refuses_a_session_that_this_release_has_written_and_harms_nothing(older, start_service, redis_url, name):
    newer = start_service(redis_url=redis_url)
    old, new = Remote(older, name), Remote(newer, name, None)
    for at in range(10):
        old.send(U[at : at + 1], Y[at : at + 1], seq=at)
    assert new.get("/samples").text == old.get("/samples").text  # a read upgrades nothing
    new.send(U[10:600], Y[10:600], seq=10)

    before = everything(redis_url, name)
    attempts = [old.post(json={"u": 1, "y": 1}), old.post("/reset"), older.http.put(old.path, json={})]
    attempts += [old.get(route) for route in ("", "/model", "/samples", "/events", "/process", "/signals")]
    assert {refusal(response)[:2] for response in attempts} == {(409, "session-newer")}
    assert name not in older.http.get("/v1/sessions?limit=1000").text
    assert everything(redis_url, name) == before
    assert engine_part(new.send(U[600:], Y[600:], seq=600)["status"]) == unbroken(U, Y)
