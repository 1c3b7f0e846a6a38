"""Fit the process model to a session's retained samples, for any number of callers at the cost of one.

A fit is named by a digest of all that it depends on, which is also its ETag. Callers who wait for the same request
share one fit, and it is dropped if all of them leave before it has begun.
"""

import asyncio
import hashlib
from collections import OrderedDict
from dataclasses import dataclass
from importlib.metadata import version
from typing import NamedTuple

from pydantic_core import from_json, to_json

from lagwatch import Config, Process, StatusWarning

from ..batch import MAX_SEQ
from ..files.process_fit import plot_of
from ..store.repository import Repository
from ..timing.rows import Rows
from .advance import declared
from .draft import Draft
from .driver import Driver

_AT_ONCE = 1  # a fit holds the GIL for much of its time
_REMEMBERED = 64  # each with its plot takes up to about 200 kB
_RELEASE = version("lagwatch")


class FitRequest(NamedTuple):
    """What to fit. The numbers count a session's samples from 1, and with no `first` it begins with the present run."""

    session: str
    first: int | None = None
    last: int | None = None
    u_before: float | None = None


class CachedFit(NamedTuple):
    """A fit as JSON."""

    tag: str
    process: bytes
    plot: bytes


class _Found(NamedTuple):
    """What a session holds at one version."""

    config: Config
    rows: Rows
    uncounted: int
    """The clock's slots before the identifier's first: a replay counts from its first row."""
    dropped: int
    """The samples that are no longer retained."""
    run: int
    run_start: int | None


@dataclass(eq=False)
class _Shared:
    task: "asyncio.Task[CachedFit]"
    callers: int = 0


class ProcessFits:
    """A worker's fits on demand. They take turns among themselves, and with no other work."""

    def __init__(self, repository: Repository, driver: Driver) -> None:
        self._repository = repository
        self._driver = driver
        self._turns = asyncio.Semaphore(_AT_ONCE)
        self._waiting: dict[FitRequest, _Shared] = {}
        self._running: set[asyncio.Task[CachedFit]] = set()
        self._latest: OrderedDict[FitRequest, tuple[bytes, CachedFit]] = OrderedDict()

    async def process(self, wanted: FitRequest) -> tuple[str, bytes]:
        """Return the tag and the JSON of a `Process`.

        Where no stretch is asked for, a session's own live model answers if it is trusted, or if it is of use and the
        retained samples give none that is. It rests on episodes that may be long gone.
        """
        head, live = await self._repository.head(wanted.session), None
        if wanted == FitRequest(wanted.session) and b',"process":{' in head.status:
            live = from_json(head.status)["process"]
        if not (live and live["trusted"]):
            fitted = await self._fitted(wanted, head.version)
            if not live or live["grade"] == "none" or from_json(fitted.process)["grade"] != "none":
                return fitted.tag, fitted.process
        return _digest(text := to_json(live)), text

    async def plot(self, wanted: FitRequest) -> tuple[str, bytes]:
        """Return the tag and the JSON of a `ProcessPlot`."""
        fitted = await self._fitted(wanted, (await self._repository.head(wanted.session)).version)
        return fitted.tag, fitted.plot

    async def _fitted(self, wanted: FitRequest, latest_version: bytes) -> CachedFit:
        if (known := self._latest.get(wanted)) and known[0] == latest_version:
            self._latest.move_to_end(wanted)
            return known[1]
        if (shared := self._waiting.get(wanted)) is None:
            shared = self._waiting[wanted] = _Shared(asyncio.create_task(self._fit_in_turn(wanted)))
            self._running.add(shared.task)
            shared.task.add_done_callback(self._forget)
        shared.callers += 1
        try:
            return await asyncio.shield(shared.task)
        finally:
            shared.callers -= 1
            if not shared.callers and self._waiting.get(wanted) is shared:
                del self._waiting[wanted]
                shared.task.cancel()

    def _forget(self, task: "asyncio.Task[CachedFit]") -> None:
        self._running.discard(task)
        if not task.cancelled():
            task.exception()  # or asyncio would log that of a fit whose callers have left

    async def _fit_in_turn(self, wanted: FitRequest) -> CachedFit:
        async with self._turns:
            del self._waiting[wanted]  # whoever comes from here on may have sent samples that this read would miss
            found, head = await self._driver.run(wanted.session, _look, reads=True)
            first = wanted.first
            if first is None:
                first = 1 if wanted.last is not None else found.run_start or await self._run_start(wanted, found.run)
            known = self._latest.get(wanted)
            fitted = await asyncio.to_thread(_fit, found, wanted, first, known and known[1])
            self._latest[wanted] = head.version, fitted
            self._latest.move_to_end(wanted)
            if len(self._latest) > _REMEMBERED:
                self._latest.popitem(last=False)
            return fitted

    async def _run_start(self, wanted: FitRequest, run: int) -> int:
        """The sample after the `changed` that began a run of the taps, or 1."""
        for _, data in reversed((await self._repository.watch(wanted.session, "")).events) if run > 1 else ():
            event = from_json(data)
            if (event["type"], event["run"]) == ("reset", run):
                break
            if (event["type"], event["run"]) == ("changed", run - 1):
                return int(event["sample"]) + 1
        return 1


def _look(draft: Draft) -> _Found:
    plant = draft.identifier
    uncounted = draft.clock.slots - plant.samples
    dropped = max(draft.floor.slots - uncounted, 0)
    return _Found(draft.config, draft.all_rows(), uncounted, dropped, plant.run, plant.run_start)


def _fit(found: _Found, wanted: FitRequest, first: int, known: CachedFit | None) -> CachedFit:
    numbers = found.rows.slot + 1 - found.uncounted
    within = (first <= numbers) & (numbers <= (MAX_SEQ if wanted.last is None else wanted.last))
    numbers, record = numbers[within], declared(found.rows.record[within], found.config)
    notes = _notes(found, wanted, first)
    terms = to_json((_RELEASE, found.config, record.columns, wanted.u_before, notes))
    tag = _digest(terms, numbers.tobytes(), record.values.tobytes())
    if known and known.tag == tag:
        return known
    plot = plot_of(found.config, numbers, record, wanted.u_before)
    process = plot.process
    if wanted.first is None:  # a stretch that was asked for counts from its own beginning
        process = process.model_copy(update={"episodes": plot.overlay.episodes})
    plot = plot.model_copy(update={"process": _with_notes(process, notes)})
    return CachedFit(tag, to_json(plot.process), to_json(plot))


def _notes(found: _Found, wanted: FitRequest, first: int) -> list[StatusWarning]:
    """Say which of the session's samples the fit has not seen, although the caller may think so."""
    if found.dropped >= max(first, 1):
        keeps = "The status's process model still rests on them."
        advice = 'Set method to "auto" to keep a test\'s model, or raise --retain-samples.'
        detail = f"Samples up to {found.dropped:,} are no longer retained, so a test among them is not in this fit."
        detail += f" {advice if found.config.method == 'taps' else keeps}"
        return [StatusWarning(code="not_retained", blocking=False, detail=detail)]
    if wanted.first is None and first > 1:
        detail = f"The plant changed, so only the samples from {first:,} on were fitted. Give first to fit others."
        return [StatusWarning(code="since_change", blocking=False, detail=detail)]
    return []


def _with_notes(process: Process, notes: list[StatusWarning]) -> Process:
    """Where there is no answer, the summary gives the note too, since it may well be the reason."""
    reasons = [] if process.grade != "none" else [note.detail.partition(". ")[0] + "." for note in notes]
    return process.model_copy(
        update={"warnings": process.warnings + notes, "summary": " ".join([process.summary, *reasons])}
    )


def _digest(*parts: bytes) -> str:
    return hashlib.blake2b(b"".join(parts), digest_size=12).hexdigest()
