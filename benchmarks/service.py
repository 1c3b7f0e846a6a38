"""What the service adds to the engine, with one worker and the embedded store, on loopback.

The two sides of a ratio take turns in short rounds, so that a machine whose speed wanders treats them alike.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from lagwatch import Identifier, warm_up
from lagwatch_service.settings import Settings

from .common import main, table
from .load import Http, connections, latencies_during, request, saturate, timed
from .many_loops import calls, episodes, fits, listing, loops
from .rig import FORMS, Sensor, bare_beside, fleet, milliseconds, part, processor_seconds, serving, signals
from .scale import memory, misses, push, start, stored
from .site import crowded, many, read_back, site

_SYNCS = ("always", "everysec")
_SESSIONS = 100
_ROUNDS, _ROUND_SECONDS = 12, 0.4


def _ratio(ours: Sequence[float], theirs: Sequence[float]) -> list[str]:
    """From the seconds an item in each round: both rates, their ratio, and its quartiles over the rounds."""
    low, high = np.percentile(np.divide(theirs, ours), [25, 75])
    rate, yardstick = 1 / np.mean(ours), 1 / np.mean(theirs)
    return [f"{rate:,.0f}", f"{yardstick:,.0f}", f"{rate / yardstick:.2f}", f"{low:.2f} to {high:.2f}"]


@part
async def batches() -> None:
    """One sender that waits for each reply, against the library on the same batches."""
    (u, y), size, age, turn, rows = signals(), 1000, 5000, 4, []
    for sync in _SYNCS:
        with serving("--fsync", sync) as service:
            async with connections(service.port, 1) as (client,):
                for form, write in FORMS.items():
                    sensor, plant, ours, theirs = Sensor(write.__name__).create(service, age), Identifier(), [], []
                    plant.update(u[:age], y[:age])
                    for _ in range(40):
                        ours.append(await timed(client, *[write(sensor, size) for _ in range(turn)]) / (turn * size))
                        began = time.perf_counter()
                        for first in range(plant.samples, sensor.seq, size):
                            plant.update(u[first : first + size], y[first : first + size])
                        theirs.append((time.perf_counter() - began) / (turn * size))
                    status = service.http.get(f"/v1/sessions/{sensor.session}").json()
                    if status["estimate"] != plant.status().estimate.model_dump():
                        raise RuntimeError("the service and the library disagree")
                    rows.append((form, sync, *_ratio(ours, theirs)))
    header = ["Body", "`--fsync`", "Over HTTP", "Engine alone", "Ratio", "Middle half of rounds"]
    table("Samples a second in batches of 1,000", header, rows)


async def _contest(*sides: tuple[Sequence[Http], Sequence[Callable[[], bytes]]]) -> list[str]:
    costs: list[list[float]] = [[] for _ in sides]
    for _ in range(1 + _ROUNDS):
        for side, cost in zip(sides, costs, strict=True):
            count, seconds = await saturate(*side, _ROUND_SECONDS)
            cost.append(seconds / count)
    return _ratio(*(cost[1:] for cost in costs))  # the first round opens the connections to the store


@part
async def requests() -> None:
    """Single samples and polls, one connection for each session, against bare routes on the same store."""
    rows = []
    for sync in _SYNCS:
        with serving("--fsync", sync) as service, bare_beside(service) as port, service.redis() as store:
            sensors = fleet(service, _SESSIONS)
            twins, polls = [Sensor(each.session, each.seq) for each in sensors], [each.poll for each in sensors]
            for each in sensors:
                store.set(f"bare:status:{each.session}", service.http.get(f"/v1/sessions/{each.session}").content)
            async with connections(service.port, _SESSIONS) as ours, connections(port, _SESSIONS) as bare:
                singles = (ours, [each.single for each in sensors]), (bare, [each.single for each in twins])
                rows.append(("Single samples", sync, *await _contest(*singles)))
                if sync == _SYNCS[0]:  # a read syncs nothing
                    rows.append(("Polls", sync, *await _contest((ours, polls), (bare, polls))))
                    rows.append(("Polls, one client", sync, *await _contest((ours[:1], polls), (bare[:1], polls))))
    header = ["Request", "`--fsync`", "Lagwatch", "Bare route", "Ratio", "Middle half of rounds"]
    table(f"Requests a second, {_SESSIONS} sessions at once", header, sorted(rows))


@part
async def fairness() -> None:
    """A status is asked for every 5 ms while another session keeps the worker busy."""
    most, rows = Settings().max_samples, []
    with serving() as service:
        poll = Sensor("quiet").create(service, 2000).poll()
        wide = Sensor("wide").create(service, 6000, max_length=512)
        loads = {
            f"{most:,} samples as {form}": [write(Sensor(write.__name__).create(service, 0), most)]
            for form, write in FORMS.items()
        }
        model = request("GET", "wide/model")
        loads["Models at `max_length` 512"] = [message for _ in range(30) for message in (wide.single(), model)]
        async with connections(service.port, 50) as (busy, *pollers):
            for name, messages in ({"Nothing": []} | loads).items():
                began, work = time.perf_counter(), timed(busy, *messages) if messages else asyncio.sleep(2)
                waits = await latencies_during(work, pollers, poll, 0.005)
                rows.append((name, time.perf_counter() - began, len(waits), *milliseconds(waits)))
    header = ["Meanwhile", "Seconds", "Polls", "Median", "99th percentile", "Most"]
    table("Milliseconds for another session's status", header, rows)


@part
async def sizing() -> None:
    """Processor time of a saturated worker and its store, and the streams that one core could carry at that cost."""
    sizes = (1, 30, 60)
    spent, counts = {size: np.zeros(2) for size in sizes}, dict.fromkeys(sizes, 0)
    with serving() as service:
        sensors, processes = fleet(service, _SESSIONS), (psutil.Process(service.process.pid), service.store)
        async with connections(service.port, _SESSIONS) as clients:
            for size in sizes * _ROUNDS:
                sources = [each.single if size == 1 else partial(each.columns, size) for each in sensors]
                before = processor_seconds(*processes)
                counts[size] += (await saturate(clients, sources, _ROUND_SECONDS))[0]
                spent[size] += processor_seconds(*processes) - before
    rows = []
    for rate, size in ((30, 1), (60, 1), (30, 30), (60, 60)):
        worker, store = spent[size] / counts[size]
        streams = [f"{size / rate / cost:,.0f}" for cost in (worker + store, worker, store)]
        rows.append((rate, size, f"{1e6 * worker:.0f}", f"{1e6 * store:.0f}", *streams))
    header = ["Frames/s", "Samples a request", "Worker, µs", "Store, µs", "Streams a core", "Worker only", "Store only"]
    table("Processor time a request, and streams at full load", header, rows)


if __name__ == "__main__":
    warm_up()
    with threadpool_limits(1):
        of_a_site = many, site, loops, fits, episodes, listing, crowded, read_back, calls
        main(__doc__, batches, requests, fairness, sizing, *of_a_site, memory, stored, misses, push, start)
