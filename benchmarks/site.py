"""The parts of `benchmarks.service` on a whole site: many bound plants, each with one sample in a request."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from lagwatch import Config
from lagwatch_service.batch import Batch
from lagwatch_service.sessions.manager import Sessions
from lagwatch_service.settings import MIB, Settings
from lagwatch_service.store.embedded import EmbeddedStore
from lagwatch_service.store.entries import Position

from .common import table
from .load import Http, connections, saturate, timed
from .rig import Sensor, clone, fleet, milliseconds, part, processor_seconds, serving, signals, together

_TOGETHER, _ROUNDS, _ROUND_SECONDS = 200, 10, 0.6
_PLANTS, _SECONDS = 5000, 30


@part
async def many() -> None:
    """Processor time for a sample of 200 plants, sent in three ways that take turns."""
    with serving() as service:
        paired = fleet(service, _TOGETHER)
        bound = [each.bind(service) for each in fleet(service, _TOGETHER, "bound", sample_period=1)]
        ways = {
            "As a pair, in a request of its own": ([each.single for each in paired], 1),
            "As two readings, in a request of their own": ([partial(together, [each]) for each in bound], 1),
            "As two readings, 200 plants in a request": ([partial(together, bound)], _TOGETHER),
        }
        processes, spent, counts = (psutil.Process(service.process.pid), service.store), np.zeros((3, 2)), np.zeros(3)
        async with connections(service.port, _TOGETHER) as clients:
            for _ in range(_ROUNDS):
                for index, (sources, size) in enumerate(ways.values()):
                    before = processor_seconds(*processes)
                    counts[index] += size * (await saturate(clients[: len(sources)], sources, _ROUND_SECONDS))[0]
                    spent[index] += processor_seconds(*processes) - before
    costs = 1e6 * spent / counts[:, None]
    rows = [
        (way, *(f"{each:.0f}" for each in cost), costs[-1, 0] / cost[0]) for way, cost in zip(ways, costs, strict=True)
    ]
    table("Microseconds for a sample", ["Sent", "Worker", "Store", "The last line's worker against this"], rows)


async def _is_stored(client: Http, message: bytes) -> bool:
    try:
        await client.ask(message)
    except RuntimeError as refusal:
        if "503" not in str(refusal)[:20]:
            raise
        return False
    return True


@part
async def site() -> None:
    """Each plant is sent a sample once a second, on the clock, in requests of 200 plants."""
    with serving("--cache-bytes", _PLANTS * MIB) as service, service.redis() as store:
        originals = fleet(service, _TOGETHER, sample_period=1)
        groups = [[Sensor(f"{each.session}-{n}", each.seq) for each in originals] for n in range(_PLANTS // _TOGETHER)]
        for original, *copies in zip(originals, *groups, strict=True):
            clone(store, original.session, [each.session for each in copies])
            service.http.delete(f"/v1/sessions/{original.session}").raise_for_status()
        with ThreadPoolExecutor(8) as threads:
            list(threads.map(lambda each: each.bind(service), chain(*groups)))
        loaded = service.metric("lagwatch_cache_misses_total")
        processes, waits, retries = (psutil.Process(service.process.pid), service.store), [], []
        async with connections(service.port, len(groups)) as clients:
            began, before = time.perf_counter(), processor_seconds(*processes)

            async def send(index: int) -> None:
                for due in began + index / len(groups) + np.arange(_SECONDS):
                    await asyncio.sleep(max(due - time.perf_counter(), 0))
                    message = together(groups[index])
                    while not await _is_stored(clients[index], message):
                        retries.append(index)
                    waits.append(time.perf_counter() - due)

            await asyncio.gather(*map(send, range(len(groups))))
            seconds, used = time.perf_counter() - began, processor_seconds(*processes) - before
        rows = [
            ("Samples a second", f"{_PLANTS * _SECONDS / seconds:,.0f}"),
            ("Share of a core: the worker, the store", ", ".join(f"{each / seconds:.0%}" for each in used)),
            ("Milliseconds from due to stored: median, 99th percentile, most", ", ".join(milliseconds(waits))),
            ("MiB: the worker, the store", ", ".join(f"{each.memory_info().rss / MIB:,.0f}" for each in processes)),
            ("Requests sent again after a 503", len(retries)),
            ("Sessions rebuilt from the store", f"{service.metric('lagwatch_cache_misses_total') - loaded:.0f}"),
        ]
    table(f"{_PLANTS:,} plants for {_SECONDS} s", ["What", "Result"], rows)


@part
async def crowded() -> None:
    """The same sessions of taps take turns on a worker whose cache holds them all, and on one that holds a quarter."""
    count, rows = 120, []
    quarter = int(count / 4 * 0.76 * MIB / 0.8)
    with serving("--fsync", "no") as roomy, serving("--fsync", "no", "--cache-bytes", quarter) as tight:
        for title, ages in (("2,000 to 4,000", range(2000, 4048, 17)), ("100 to 600", range(100, 600, 4))):
            costs = []
            for service in (roomy, tight):
                sensors = [Sensor(f"s{ages[0]}-{n}", 1000 * n).create(service, ages[n]) for n in range(count)]
                worker = psutil.Process(service.process.pid)
                async with connections(service.port, 1) as (client,):
                    await timed(client, *(each.single() for each in sensors * 3))
                    before, misses = processor_seconds(worker)[0], service.metric("lagwatch_cache_misses_total")
                    await timed(client, *(each.single() for each in sensors * 10))
                    costs.append(1e6 * (processor_seconds(worker)[0] - before) / (10 * count))
                missed = (service.metric("lagwatch_cache_misses_total") - misses) / (10 * count)
            rows.append((title, f"{costs[0]:.0f}", f"{costs[1]:.0f}", f"{missed:.0%}", costs[1] / costs[0]))
    table("The worker's microseconds for a sample", ["Sessions' age", "Cached", "Crowded", "Rebuilt", "Ratio"], rows)


@part
async def read_back() -> None:
    """100,000 samples are committed one at a time, and then all read."""
    (u, y), seconds = signals(), []
    with TemporaryDirectory() as folder, EmbeddedStore(Path(folder), fsync="no") as store:
        sessions = Sessions(Settings(), store.address)
        await sessions.create("live", Config(max_length=8))
        for at in range(100_000):
            await sessions.ingest("live", Batch(u[at : at + 1], y[at : at + 1], np.array([1.0 * at])))
        for _ in range(5):
            began = time.perf_counter()
            rows = await sessions.driver.read("live", lambda draft: draft.all_rows())
            seconds.append(time.perf_counter() - began)
        entries = len(await sessions.repository.samples("live", Position(), 10**6))
        await sessions.close()
    table(
        "Samples that came one at a time",
        ["Read", "Entries", "Seconds"],
        [(f"{len(rows):,}", entries, np.median(seconds))],
    )
