"""The parts of `benchmarks.service` on scale: memory, the store's bytes, cache misses, subscribers and start-up."""

import asyncio
import resource
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from redis import Redis

from harness.servers import Service, clean_environment
from lagwatch import Identifier
from lagwatch_service.settings import MIB, Settings
from lagwatch_service.store import keys

from .common import table
from .load import Subscriber, connections, request, timed
from .rig import Sensor, clone, fleet, milliseconds, part, serving, signals

_SENDERS = 16


def _sizes(store: Redis, session: str) -> list[int]:
    """The bytes of a session's head, checkpoint, samples and events, as allocated."""
    return [store.memory_usage(key, samples=0) or 0 for key in keys.of(session)]


@part
async def memory() -> None:
    """One converged session is copied in the store, and each copy is sent a sample, so that the worker loads it."""
    (u, y), plant, rows, count = signals(), Identifier(), [], 0
    plant.update(u[:3000], y[:3000])
    age = plant.snapshot_at  # just after a refresh, a session loads soonest and takes the same memory
    with serving("--fsync", "no") as service, service.redis() as store:
        Sensor("original").create(service, age)
        worker, empty = psutil.Process(service.process.pid), store.info("memory")["used_memory"]
        idle = worker.memory_info().rss
        async with connections(service.port, _SENDERS) as clients:
            for total in (1000, 2000, 5000, 10_000):
                names, count = [f"s{n}" for n in range(count, total)], total
                clone(store, "original", names)
                posts = [Sensor(name, age).single() for name in names]
                await asyncio.gather(*(timed(client, *posts[n::_SENDERS]) for n, client in enumerate(clients)))
                each = (store.info("memory")["used_memory"] - empty) / total - _sizes(store, names[-1])[2]
                used = worker.memory_info().rss
                held = service.metric("lagwatch_cache_bytes"), used - idle, used
                rows.append((f"{total:,}", *(f"{size / MIB:.0f}" for size in held), f"{each / 1e3:.0f}"))
    header = ["Sessions", "Cache, MiB", "Worker's growth, MiB", "Worker in all, MiB", "Store less samples, KB each"]
    table(f"Copies of a default session, with a cache limit of {Settings().cache_bytes // MIB} MiB", header, rows)


@part
async def stored() -> None:
    """A checkpoint also holds the samples since the last refresh, so its size depends on where a batch ends."""
    (u, y), plant, refreshes, rows = signals(), Identifier(), set(), []
    for first in range(0, 60_000, 100):
        plant.update(u[first : first + 100], y[first : first + 100])
        refreshes.add(plant.snapshot_at)
    ends = {
        "Batches of 60": range(60, 60_000, 60),
        "Batches of 1,000": range(1000, 60_000, 1000),
        "Each batch ends just before a refresh": sorted(at - 1 for at in refreshes if at > 1),
    }
    with serving("--fsync", "no") as service, service.redis() as store:
        async with connections(service.port, 1) as (client,):
            for number, (name, stops) in enumerate(ends.items()):
                sensor, found = Sensor(f"s{number}").create(service, 0), []
                for stop in stops:
                    await client.ask(sensor.columns(stop - sensor.seq))
                    head, checkpoint, samples, events = _sizes(store, sensor.session)
                    found.append((head + checkpoint + events) / 1e3)
                rows.append((name, float(np.median(found)), max(found), samples / sensor.seq))
        event = max(len(fields[b"e"]) for _, fields in store.xrange(keys.of(sensor.session)[3]))
    header = ["Sent as", "Median, KB", "Most, KB", "Bytes a retained sample"]
    table("A default session in the store, apart from retained samples", header, rows)
    print(f"\nEach further event adds about {event} bytes, up to {Settings().retain_events:,} events.")


@part
async def misses() -> None:
    """The same single samples go to a worker with a cache and to one with none."""
    with serving() as cached, serving("--cache-bytes", 0) as uncached:
        async with connections(cached.port, 1) as (first,), connections(uncached.port, 1) as (second,):
            pairs, hits, lost = list(zip(fleet(cached, 40), fleet(uncached, 40), strict=True)), [], []
            for one, other in pairs * 5:
                hits.append(await timed(first, one.single()))
                lost.append(await timed(second, other.single()))
    rows = [("In the cache", *milliseconds(hits)), ("Rebuilt from the store", *milliseconds(lost))]
    table("Milliseconds to post one sample", ["Session", "Median", "99th percentile", "Most"], rows)


@part
async def push() -> None:
    """From sending the sample that makes a session converge until each WebSocket has the event."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4096, hard)), hard))
    (u, y), rows = signals(), []
    before = Identifier().update(u[:10_000], y[:10_000])[0].sample - 1
    with serving() as service:
        for count, trials in ((1, 200), (1000, 30)):
            session, waits = Sensor(f"s{count}").create(service, 0).session, []
            async with connections(service.port, 1) as (client,), connections(service.port, count, Subscriber) as crowd:
                await asyncio.gather(*(each.follow(session) for each in crowd))
                for _ in range(trials):
                    sensor, settled = Sensor(session), [each.sees(b'"samples":%d,' % before) for each in crowd]
                    await timed(client, request("POST", f"{session}/reset", b"{}"), sensor.columns(before))
                    await asyncio.wait_for(asyncio.gather(*settled), 60)
                    arrivals, began = [each.sees(b'"type":"converged"') for each in crowd], time.perf_counter()
                    await client.ask(sensor.single())
                    waits += [at - began for at in await asyncio.wait_for(asyncio.gather(*arrivals), 60)]
            rows.append((f"{count:,}", trials, *milliseconds(waits)))
    table("Milliseconds from POST to event", ["Subscribers", "Events", "Median", "99th percentile", "Most"], rows)


def start() -> None:
    """From the command until its first answer. The first start compiles the kernels."""
    seconds = []
    with TemporaryDirectory() as folder, TemporaryDirectory() as kernels:
        for _ in range(4):
            began = time.perf_counter()
            with Service(folder, env={"NUMBA_CACHE_DIR": kernels}) as service:
                service.http.get("/readyz").raise_for_status()
                seconds.append(time.perf_counter() - began)
    rows = [("The service is ready", seconds[0], float(np.median(seconds[1:])))]
    with TemporaryDirectory() as folder:
        lagwatch, seconds = [sys.executable, "-m", "lagwatch_service"], []
        subprocess.run([*lagwatch, "simulate", "-o", "plant.csv"], cwd=folder, check=True, capture_output=True)
        for _ in range(4):
            began, variables = time.perf_counter(), clean_environment(NUMBA_CACHE_DIR=folder)
            subprocess.check_output([*lagwatch, "identify", "plant.csv"], cwd=folder, env=variables)
            seconds.append(time.perf_counter() - began)
    rows.append(("`identify` answers", seconds[0], float(np.median(seconds[1:]))))
    table("Seconds from the command", ["Until", "The first time", "Later, median of 3"], rows)
