"""The driver on a real store, with steps that can be held up."""

import asyncio
import threading
from functools import partial

import numpy as np
import pytest
from pydantic_core import from_json

from harness.traffic import SMALL, engine_part, plant, unbroken
from lagwatch import Config
from lagwatch_service.batch import Batch
from lagwatch_service.problems import Kind, Problem
from lagwatch_service.sessions.batches import take_batch
from lagwatch_service.sessions.manager import Sessions
from lagwatch_service.sessions.turn import Job
from lagwatch_service.settings import Settings
from lagwatch_service.store.address import Address
from lagwatch_service.store.entries import Position

U, Y = plant(1000)


@pytest.fixture
async def start(redis_url):
    started = []

    def start(**settings):
        started.append(Sessions(Settings(store_timeout=30, **settings), Address.parse(redis_url)))
        return started[-1]

    yield start
    for sessions in started:
        await sessions.stop_writing(5, 1)
        await sessions.close()


def job(session, at, count=1):
    batch = Batch(U[at : at + count], Y[at : at + count], seq=np.arange(at, at + count))
    return Job(session, partial(take_batch, batch=batch, table=False, traced=False), count)


@pytest.mark.slow
async def test_workers_that_take_turns_merge_each_others_entries_and_lose_no_row(start, name):
    workers = [start(retain_samples=300), start(retain_samples=300), start(retain_samples=300, cache_bytes=0)]
    await workers[0].create(name, Config(**SMALL))
    at, random = 0, np.random.default_rng(0)
    while at < 1000:
        count = min(int(random.choice([1, 1, 1, 1, 1, 1, 1, 3])), 1000 - at)
        await workers[random.choice(3, p=[0.6, 0.35, 0.05])].driver.run_all([last := job(name, at, count)])
        at += count
        assert last.outcome.accepted == count
    assert engine_part(from_json(last.head.status)) == unbroken(U, Y)
    stored = [float(line.split(b",")[2]) for line in b"".join(await workers[2].export(name)).splitlines()[1:]]
    assert 300 <= len(stored) < 1000
    assert stored == Y[-len(stored) :].tolist()
    assert len(await workers[0].repository.samples(name, Position(), 1000)) < 64 + 16


async def test_a_step_that_fails_costs_no_other_job_its_samples(start, name):
    def broken(draft):
        job(name, 5).step(draft)
        raise RuntimeError("midway")

    sessions = start()
    await sessions.create(name, Config(**SMALL))
    await sessions.driver.run_all(jobs := [job(name, 0), Job(name, broken, 1), job(name, 1), job(f"{name}-absent", 0)])
    assert (jobs[0].outcome.accepted, str(jobs[1].outcome), jobs[2].outcome.accepted) == (1, "midway", 1)
    assert (from_json(jobs[2].head.status)["samples"], jobs[3].outcome.kind) == (2, Kind.SESSION_NOT_FOUND)


async def test_a_slow_session_holds_up_no_other_and_those_who_would_pile_up_are_refused(start, name, monkeypatch):
    monkeypatch.setattr("lagwatch_service.sessions.line.LONGEST_WAIT", 0.05)
    sessions, slow, quick, go_on = start(), f"{name}-slow", f"{name}-quick", threading.Event()
    for each in (slow, quick):
        await sessions.create(each, Config(**SMALL))

    def fit(draft):
        draft.leave_loop(is_fit=True)
        go_on.wait(30)

    first = sessions.driver.run_all([Job(slow, fit, 1), job(quick, 0)])
    await sessions.driver.run_all([job(quick, 1)])
    second = sessions.driver.run_all(queued := [job(slow, 0), job(quick, 2)])
    await asyncio.sleep(0.06)
    with pytest.raises(Problem) as caught:
        sessions.driver.run_all([job(slow, 1), job(quick, 3)])
    assert (caught.value.kind.status, first.done()) == (503, False)
    go_on.set()
    await asyncio.gather(first, second)
    assert [from_json(each.head.status)["samples"] for each in queued] == [1, 3]
