"""The parts of `benchmarks.service` on a site's loops under the method "process": rates, fits at once, and the list."""

import asyncio
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import numpy as np
import psutil
from redis import Redis, RedisCluster

from harness import servers
from harness.servers import Service
from harness.traffic import step_test
from lagwatch import Identifier
from lagwatch.record import Record
from lagwatch_service.api.app import create_app
from lagwatch_service.sessions.manager import Sessions
from lagwatch_service.settings import Settings
from lagwatch_service.simulation.loops import Controller, Process, close_loop, wander
from lagwatch_service.store import keys
from lagwatch_service.store.embedded import EmbeddedStore
from lagwatch_service.store.entries import seal

from .common import table
from .load import connections, request, timed
from .rig import Sensor, clone, fleet, milliseconds, part, processor_seconds, serving, together

_LOOPS, _KINDS, _LINES = 10_000, 100, 1000  # Telegraf sends 1,000 lines at a time
_MOVE_SECONDS, _AGE, _SECONDS = 6 * 3600, 24_000, 120
_SETTINGS = {"method": "process", "sample_period": 1}


def _log(kind: int, count: int = _AGE + 2 * _SECONDS) -> Any:
    """u, y and the setpoint of a PI loop under a wandering load. The kinds' moves are spread evenly over time."""
    rng = np.random.default_rng(kind)
    process = Process(rng.uniform(0.5, 2), lag := rng.uniform(20, 60), dead_time=int(lag * rng.uniform(0.1, 0.5)))
    law = Controller(lag / (3 * process.gain * (process.dead_time + 2)), lag)
    setpoint = 2.0 * ((np.arange(count) + (kind + 0.5) * _MOVE_SECONDS / _KINDS) // _MOVE_SECONDS % 2)
    u, y = close_loop(process, law, setpoint, 0.03 * wander(rng, count, 3 * lag) + 0.02 * rng.normal(size=count))
    return np.round(np.c_[u + 40, y + 50, setpoint + 50], 3)


def _lines(loops: range, logs: list[Any], start: int, count: int) -> bytes:
    form = b"loop,tag=l%d OP=%r,PV=%r,SP=%r %d"
    rows = [form % (n, *logs[n % _KINDS][t].tolist(), t) for t in range(start, start + count) for n in loops]
    return request("POST", "/write?precision=s", b"\n".join(rows), b"text/plain")


def _site(service: Service, logs: list[Any], count: int) -> None:
    """Loops that have each seen a move, copied from one of each kind."""
    with service.redis() as store:
        for kind, log in enumerate(logs):
            path, (u, y, setpoint) = f"/v1/sessions/l{kind}", log[:_AGE].T.tolist()
            service.http.put(path, json=_SETTINGS).raise_for_status()
            body = {"u": u, "y": y, "setpoint": setpoint, "t": [*range(_AGE)]}
            service.http.post(f"{path}/samples", json=body).raise_for_status()
            clone(store, f"l{kind}", [f"l{n}" for n in range(kind + _KINDS, count, _KINDS)])

    def bind(n: int) -> None:
        roles = {role: f"loop,tag=l{n} {field}" for role, field in (("u", "OP"), ("y", "PV"), ("setpoint", "SP"))}
        service.http.put(f"/v1/sessions/l{n}/signals", json=roles).raise_for_status()

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(bind, range(count)))


@part
async def loops() -> None:
    """Bound loops are sent line protocol as fast as they take it, and warm sessions of taps likewise.

    A calm round is the lower quartile, in which few models are fitted.
    """
    logs, rows = [_log(kind) for kind in range(_KINDS)], []
    with serving() as service:
        processes = psutil.Process(service.process.pid), service.store
        taps = fleet(service, _KINDS, "taps", sample_period=1)
        for each in taps:
            binding = {"u": f"taps,tag={each.session} OP", "y": f"taps,tag={each.session} PV"}
            service.http.put(f"/v1/sessions/{each.session}/signals", json=binding).raise_for_status()
        idle, cached = processes[0].memory_info().rss, service.metric("lagwatch_cache_bytes")
        _site(service, logs, _LOOPS)
        async with connections(service.port, 2) as clients:

            async def cost(name: str, rounds: Any) -> Any:
                spent = []
                for messages, count in rounds:
                    before = processor_seconds(*processes)
                    await asyncio.gather(*(timed(client, *messages[n::2]) for n, client in enumerate(clients)))
                    spent.append(1e6 * (processor_seconds(*processes) - before) / count)
                worker, store = np.mean(spent, axis=0)
                calm = np.percentile(spent, 25, axis=0)[0]
                rows.append((name, worker, calm, store, f"{1e6 / worker:,.0f}", f"{1e6 / (worker + store):,.0f}"))
                return worker

            def rounds(start: int, stop: int, size: int) -> Any:
                groups = [range(first, first + _LINES // size) for first in range(0, _LOOPS, _LINES // size)]
                for t in range(start, stop, size):
                    yield [_lines(group, logs, t, size) for group in groups], size * _LOOPS

            await cost("Process, the first ten", rounds(_AGE, _AGE + 10, 10))
            ours = await cost("Process, ten at a time", rounds(_AGE + 10, _AGE + _SECONDS, 10))
            await cost("Process, one at a time", rounds(_AGE + _SECONDS, _AGE + _SECONDS + 4, 1))
            theirs = await cost("Taps, ten at a time", (([_taps_lines(taps)], _LINES) for _ in range(100)))
        memory = (processes[0].memory_info().rss - idle, service.metric("lagwatch_cache_bytes") - cached)
        misses = service.metric("lagwatch_cache_drops_total")
    header = ["Sent", "Worker, µs a sample", "In a calm round", "Store, µs", "Loops a worker", "A core, with the store"]
    table(f"{_LOOPS:,} loops at one sample a second", header, rows)
    print(f"\nProcess against taps: {ours / theirs:.2f}. Sessions that the cache dropped: {misses:.0f}.")
    print(f"A loop takes {memory[0] / _LOOPS / 1e3:.0f} kB of the worker, {memory[1] / _LOOPS / 1e3:.0f} by its count.")


def fits() -> None:
    """What the fits add to `loops`, whose two minutes are too short to hold a fair share of them."""
    moves, kinds = 4, range(0, _KINDS, 20)
    spent = np.zeros((moves, 2))
    for kind in kinds:
        plant, record = Identifier(_SETTINGS), Record.of(*_log(kind, moves * _MOVE_SECONDS).T)
        for start in range(0, len(record), 100):
            before, began = plant.fits, time.process_time()
            plant.take(record[start : start + 100])
            if plant.fits > before:
                spent[start // _MOVE_SECONDS] += plant.fits - before, time.process_time() - began
    rows = [(move + 1, *each, 1e6 * each[1] / _MOVE_SECONDS) for move, each in enumerate(spent / len(kinds))]
    table("A loop's fits, in each six hours", ["Move", "Fits", "Processor seconds", "µs a sample"], rows)


def _taps_lines(sensors: list[Sensor]) -> bytes:
    form = b"taps,tag=%b OP=%b,PV=%b %d"
    rows = [form % (each.session.encode(), *row) for each in sensors for row in zip(*each.take(10), strict=True)]
    return request("POST", "/write?precision=s", b"\n".join(rows), b"text/plain")


@part
async def episodes() -> None:
    """200 loops are stepped at the same moment and fed by the same requests, while another session is polled."""
    tests, polls, posts = [step_test(700, seed, hold=600) for seed in range(200)], [], []
    with serving() as service:
        poll = Sensor("quiet").create(service, 2000).poll()
        for n in range(len(tests)):
            service.http.put(f"/v1/sessions/e{n}", json=_SETTINGS).raise_for_status()
            service.http.put(f"/v1/sessions/e{n}/signals", json={"u": f"e{n} OP", "y": f"e{n} PV"}).raise_for_status()
        async with connections(service.port, 2) as (sender, poller):

            async def keep_polling() -> None:
                while True:
                    polls.append(await timed(poller, poll))
                    await asyncio.sleep(0.02)

            polling = asyncio.create_task(keep_polling())
            for start in range(0, 700, 10):
                times = range(start, start + 10)
                rows = [b"e%d OP=%f,PV=%f %d" % (n, u[t], y[t], t) for n, (u, y) in enumerate(tests) for t in times]
                posts.append(
                    await timed(sender, request("POST", "/write?precision=s", b"\n".join(rows), b"text/plain"))
                )
            polling.cancel()
        statuses = service.http.get("/v1/sessions?contains=e&limit=1000").json()["sessions"][: len(tests)]
        events = service.metric("lagwatch_events_total") - 1
    rows = [
        ("Milliseconds for a request: median, 99th percentile, most", ", ".join(milliseconds(posts))),
        ("Milliseconds for another session's status", ", ".join(milliseconds(polls))),
        ("Loops with all their samples", sum(each["samples"] == 700 for each in statuses)),
        ("Loops that converged, and events", f"{sum(each['state'] == 'converged' for each in statuses)}, {events:.0f}"),
    ]
    table("200 loops end an episode together", ["What", "Result"], rows)


@part
async def listing() -> None:
    """10,000 sessions with a process model each, in one store and in a cluster of three nodes."""
    paths, rows = ("sessions?sort=attention", "sessions?state=converged", "sessions?contains=99", "summary"), []
    for name in ("Embedded", "Cluster"):
        with ExitStack() as stack:
            folder = stack.enter_context(TemporaryDirectory())
            url = stack.enter_context(servers.RedisCluster(folder)).url if name == "Cluster" else None
            service = stack.enter_context(Service(folder, "--fsync", "no", redis_url=url))
            u, y = step_test(3000)
            service.http.put("/v1/sessions/l", json=_SETTINGS).raise_for_status()
            service.http.post("/v1/sessions/l/samples", json={"u": u.tolist(), "y": y.tolist()}).raise_for_status()
            seed = url and url.replace("+cluster", "").partition(",")[0]
            _copy_heads(stack.enter_context(RedisCluster.from_url(seed, protocol=2) if seed else service.redis()))
            worker = psutil.Process(service.process.pid)
            async with connections(service.port, 1) as (client,):
                for path in paths:
                    before = processor_seconds(worker)[0]
                    seconds = [await timed(client, request("GET", f"/v1/{path}")) for _ in range(5)]
                    rows.append((name, f"`{path}`", np.median(seconds), (processor_seconds(worker)[0] - before) / 5))
    table(f"{_LOOPS:,} sessions", ["Store", "`GET /v1/`", "Seconds", "The worker's processor seconds"], rows)


def _copy_heads(store: Redis | RedisCluster) -> None:
    """A list reads only heads."""
    head, names = store.hgetall(keys.head("l")), [f"l{n}" for n in range(_LOOPS - 1)]
    with store.pipeline(transaction=False) as pipe:
        for name in names:
            status = seal(head[b"status"][:-8].replace(b'"id":"l"', b'"id":"%b"' % name.encode()))
            pipe.hset(keys.head(name), mapping=head | {b"status": status})
        pipe.zadd(keys.INDEX, dict.fromkeys(names, 0))
        pipe.execute()


@part
async def calls() -> None:
    """Count Lagwatch's own Python functions that run for two readings of one session. A resumption is no new call."""
    counts: Counter[str] = Counter()
    frames, root = set(), str(Path(__file__).parents[1])

    def note(frame: Any, event: str, _: Any) -> None:
        if event == "call" and frame.f_code.co_filename.startswith((f"{root}/engine", f"{root}/service")):
            counts["entries"] += 1
            counts["calls"] += frame not in frames
            frames.add(frame)

    with TemporaryDirectory() as folder, EmbeddedStore(Path(folder), fsync="no") as store:
        sessions, sensor = Sessions(Settings(), store.address), Sensor("s")
        transport = httpx.ASGITransport(create_app(Settings(), sessions))
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
            (await http.put("/v1/sessions/s", json={"sample_period": 1})).raise_for_status()
            (await http.put("/v1/sessions/s/signals", json={"u": "s.OP", "y": "s.PV"})).raise_for_status()
            for count in (2000, 1, 1, 1):
                counts.clear()
                body = together([sensor] * count).partition(b"\r\n\r\n")[2]
                sys.setprofile(note if count == 1 else None)
                (await http.post("/v1/readings", content=body)).raise_for_status()
                sys.setprofile(None)
        await sessions.close()
    table("Two readings for one session", ["Calls", "With resumptions"], [(counts["calls"], counts["entries"])])
