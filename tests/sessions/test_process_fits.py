"""Fits on demand are shared, remembered, and dropped when nobody waits for them."""

import asyncio
import threading

import pytest
from pydantic_core import from_json

from harness.traffic import SMALL, step_test
from lagwatch import Config
from lagwatch_service.batch import Batch
from lagwatch_service.sessions import process_fits
from lagwatch_service.sessions.manager import Sessions
from lagwatch_service.sessions.process_fits import FitRequest
from lagwatch_service.settings import Settings
from lagwatch_service.store.address import Address

U, Y = step_test(500)


class Watch:
    """Notes the length of each record that is fitted, and can hold fits up."""

    def __init__(self, monkeypatch):
        self.lengths, self.may_go_on, fit = [], threading.Event(), process_fits.plot_of
        self.may_go_on.set()

        def watched(config, numbers, *rest, **options):
            self.lengths.append(len(numbers))
            self.may_go_on.wait(30)
            return fit(config, numbers, *rest, **options)

        monkeypatch.setattr(process_fits, "plot_of", watched)


@pytest.fixture
async def sessions(redis_url, name):
    sessions = Sessions(Settings(store_timeout=30), Address.parse(redis_url))
    await sessions.create(name, Config(**SMALL, on_change="off"))
    await sessions.ingest(name, Batch(U[:400], Y[:400]))
    yield sessions
    await sessions.stop_writing(5, 1)
    await sessions.close()


async def test_thirty_pollers_cost_one_fit_and_new_samples_another(sessions, name, monkeypatch):
    watch, wanted, early = Watch(monkeypatch), FitRequest(name), FitRequest(name, 1, 350)
    assert len(set(await asyncio.gather(*(sessions.fits.process(wanted) for _ in range(30))))) == 1
    (tag, _), (early_tag, _) = await sessions.fits.plot(wanted), await sessions.fits.process(early)
    await sessions.ingest(name, Batch(U[400:], Y[400:]))
    assert (await sessions.fits.process(wanted))[0] != tag
    assert (await sessions.fits.process(early))[0] == early_tag
    assert watch.lengths == [400, 350, 500]


async def test_a_fit_whose_caller_has_gone_is_dropped_and_no_model_waits_for_a_fit(sessions, name, monkeypatch):
    watch = Watch(monkeypatch)
    watch.may_go_on.clear()
    callers = [asyncio.create_task(sessions.fits.process(FitRequest(name, first))) for first in (1, 2, 3, 4, 4)]
    assert "taps" in from_json(await sessions.model(name))
    await asyncio.sleep(0.1)
    for caller in callers[1:4]:
        caller.cancel()
    watch.may_go_on.set()
    await asyncio.gather(callers[0], callers[4])
    assert watch.lengths == [400, 397]
