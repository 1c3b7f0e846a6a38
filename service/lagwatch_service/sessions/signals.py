"""Deal a request's readings out to the sessions that are bound to them."""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

from lagwatch.timing.waiting import Tally

from .. import metrics
from ..problems import Kind, Problem
from ..signals.names import Matcher
from ..signals.readings import Readings
from ..store.directory import Directory, HeardSignals, names_in
from ..store.link import Link
from ..wire import Binding, ReadingsReply, Signal, SignalPage
from .draft import Draft
from .driver import Driver
from .joining import Heard, Share, bind, take_readings
from .turn import Job

_SETTLE_TRIES = 8


class Signals:
    """A worker's view of all signals and bindings."""

    def __init__(self, link: Link, driver: Driver, max_signals: int) -> None:
        self._driver = driver
        self._directory = Directory(link)
        self._heard = HeardSignals(link, max_signals)
        self._most_remembered = 2 * max_signals
        self._version = b""
        self._matcher: Matcher[str] = Matcher(())
        self._listeners: dict[str, tuple[str, ...]] = {}

    async def bind(self, session: str, binding: Binding) -> Binding:
        """Bind a session. Once this returns, every worker sends it its signals' readings."""

        def step(draft: Draft) -> Binding:
            return bind(draft, binding)

        stored, _ = await self._driver.run(session, step)
        await self._settle(session, anew=True)
        return stored

    async def binding(self, session: str) -> Binding:
        """Return a session's binding."""
        if (binding := await self._binding(session)) is None:
            detail = f"session '{session}' is bound to no signals; bind it with PUT /v1/sessions/{session}/signals"
            raise Problem(Kind.NOT_BOUND, detail)
        await self.tidy(session)  # in case the call that bound it was cut off
        return binding

    async def unbind(self, session: str) -> None:
        """Let a session take paired samples again. Readings that wait are dropped."""

        def step(draft: Draft) -> None:
            if draft.bound:
                draft.rebind(None)

        await self._driver.run(session, step)
        await self.tidy(session)

    async def tidy(self, session: str) -> None:
        """Bring a session's entry in the directory up to date, if the store allows. The next reading tries again."""
        with suppress(Problem):
            await self._settle(session, anew=False)

    async def _binding(self, session: str) -> Binding | None:
        def step(draft: Draft) -> Binding | None:
            return draft.bound.binding if draft.bound else None

        return await self._driver.read(session, step)

    async def _settle(self, session: str, anew: bool) -> None:
        """Write the entry `anew` after a bind: that keeps anyone who saw the session unbound from removing it."""
        for _ in range(_SETTLE_TRIES):
            entry = await self._directory.entry(session)
            try:
                binding = await self._binding(session)
            except Problem as problem:
                if problem.kind is not Kind.SESSION_NOT_FOUND:
                    raise
                binding = None
            names = [name for name in binding.names if name] if binding else []
            if (names == names_in(entry) and not anew) or await self._directory.replace(session, entry, names):
                return
        raise Problem(Kind.BUSY, "others keep binding this session; try again")

    async def take(self, readings: Readings) -> ReadingsReply:
        """Store readings in every session that is bound to them.

        Raises:
            Problem: if any session could not take its share. The others have, and sending all again doubles nothing.
        """
        await self._read_directory()
        shares: defaultdict[str, Share] = defaultdict(Share)
        for gathered in (readings.signals, readings.standing):
            for name, series in gathered.items():
                for session in self._listeners.get(name) or self._listeners_of(name):
                    share = shares[session]
                    (share.signals if gathered is readings.signals else share.standing)[name] = series
                    share.size += len(series[0])
        now = time.time()
        jobs = [Job(each, partial(take_readings, share=share, now=now), share.size) for each, share in shares.items()]
        done = self._driver.run_all(jobs)
        with suppress(Problem):
            await self._heard.note(readings.standing | readings.signals)
        await done
        heard, failures, stale, samples = [], dict[str, BaseException](), [], 0
        for job in jobs:
            session, outcome = job.session, job.outcome
            if isinstance(outcome, Problem) and outcome.kind is Kind.SESSION_NOT_FOUND:
                stale.append(session)
            elif isinstance(outcome, BaseException):
                failures[session] = outcome
            else:
                heard.append(outcome)
                stale += [session] * outcome.is_misdirected
                samples += outcome.samples
        metrics.ACCEPTED.inc(samples)
        if stale:
            await asyncio.gather(*map(self.tidy, stale))
        if failures:
            raise _worst(failures, len(shares))
        return _reply(readings, heard)

    async def _read_directory(self) -> None:
        if changed := await self._directory.changed_since(self._version):
            self._version, entries = changed
            self._matcher = Matcher((name, session) for session, names in entries.items() for name in names)
            self._listeners = {}

    def _listeners_of(self, name: str) -> tuple[str, ...]:
        if (found := self._listeners.get(name)) is None:
            if len(self._listeners) >= self._most_remembered:
                self._listeners.clear()
            found = self._listeners[name] = tuple(sorted(set(self._matcher.owners(name))))
        return found

    async def page(self, containing: str, after: str, limit: int) -> SignalPage:
        """List the signals heard lately, in order of name."""
        heard, _ = await asyncio.gather(self._heard.all(), self._read_directory())
        names = sorted(name for name in heard if name > after and containing.casefold() in name.casefold())
        signals = [
            Signal(
                signal=name,
                t=heard[name].t,
                value=heard[name].value,
                heard_at=datetime.fromtimestamp(heard[name].at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
                sessions=list(self._listeners_of(name)),
            )
            for name in names[:limit]
        ]
        return SignalPage(signals=signals, next=names[limit - 1] if len(names) > limit else None)


def _worst(failures: dict[str, BaseException], sessions: int) -> BaseException:
    """The failure to report. One that a retry may mend comes first, since a sender gives up on any other."""
    session = min(failures, key=lambda name: not _may_pass(failures[name]))
    problem = failures[session]
    if not isinstance(problem, Problem):
        return problem
    detail = problem.detail if f"'{session}'" in problem.detail else f"session '{session}': {problem.detail}"
    if sessions > len(failures):
        detail += ". The other sessions have their readings, and sending them again doubles nothing"
    return Problem(problem.kind, detail, sessions=sorted(failures)[:100])


def _may_pass(failure: BaseException) -> bool:
    return not isinstance(failure, Problem) or failure.kind.passing or failure.kind.status >= 500


def _reply(readings: Readings, heard: list[Heard]) -> ReadingsReply:
    """Count each reading once, by the best that any session made of it."""
    best: dict[str, Tally] = {}
    for each in heard:
        for name, tally in each.tallies.items():
            known = best.setdefault(name, tally)
            if known is not tally and (tally.accepted, tally.duplicate) > (known.accepted, known.duplicate):
                best[name] = tally
    accepted = duplicates = late = 0
    for tally in best.values():
        accepted, duplicates, late = accepted + tally.accepted, duplicates + tally.duplicate, late + tally.late
    unbound = readings.count - accepted - duplicates - late
    metrics.count_readings(accepted=accepted, duplicate=duplicates, late=late, unbound=unbound)
    return ReadingsReply(accepted=accepted, duplicates=duplicates, late=late, unbound=unbound)
