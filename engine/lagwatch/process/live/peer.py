"""The process model as one of an identifier's analyses. Under `method` "auto" it also weighs the taps' events."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter
from pydantic_core import to_json

from ...analysis import Outcome
from ...config import Config
from ...record import Floats, Record
from ...results import Convergence, Event, Method
from ...runtime.codec import Saved
from ..episodes import packing
from ..episodes.agreement import OwnFit, Setup, rank_of
from ..episodes.finder import ROUND, Finder, columns_for
from ..episodes.open_episode import Offer
from ..episodes.rings import U, Y
from . import lessons, summary
from .guide import Guide
from .health import LoopHealth
from .learner import Context, Learner, Lesson

_NAME = "process"
_OBJECTS = 12_000
"""About the bytes of all but the arrays."""

_Fit = Callable[[Learner, Offer, Context], tuple[Lesson, OwnFit]]


@dataclass(slots=True, eq=False)
class _State:
    """All that is saved. Only `finder` is changed in place."""

    finder: Finder
    run: int
    run_start: int = 1
    missing: int = 0
    learner: Learner = field(default_factory=Learner)
    fitted_at: int = 0
    health: LoopHealth = field(default_factory=LoopHealth)
    guide: Guide | None = None
    converged_at: int | None = None
    converged_by: Method | None = None
    of_taps: Convergence | None = None
    """The taps' latest convergence, under the session's number for that run."""
    taps_hold: bool = False
    """Whether they have converged since the plant last changed."""


class _WouldFit(Exception):
    """Ends a rehearsal."""


@cache
def _saved_form() -> TypeAdapter[_State]:
    return TypeAdapter(_State)


class ProcessAnalysis:
    """See `ModelFinder`."""

    _is_rehearsal = False
    _rehearsed: tuple[Record, _State] | None = None
    """A record that `may_fit` has tried out, and the state after it, so that the work isn't done twice."""

    def __init__(self, config: Config, state: _State) -> None:
        self._config, self._state = config, state
        self._columns = columns_for(config.loads)
        self._setup = Setup(config.sample_period, config.loads, config.loop)
        self._written: tuple[object, bytes] | None = None

    @classmethod
    def new(cls, config: Config, run: int) -> Self:
        return cls(config, _State(Finder.new(len(config.loads), is_open=config.loop == "open"), run))

    @classmethod
    def restored(cls, config: Config, saved: Saved) -> Self:
        state = packing.unpack(_saved_form(), saved.arrays.pop(_NAME))
        gathered, state.finder.gathered = state.finder.gathered, Finder.new(len(config.loads), is_open=False).gathered
        state.finder.gathered[: state.finder.count + 1] = gathered
        return cls(config, state)

    def save(self, saved: Saved) -> None:
        finder = self._state.finder
        state = replace(self._state, finder=replace(finder, gathered=finder.gathered[: finder.count + 1]))
        saved.arrays[_NAME] = packing.pack(_saved_form(), state)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._state, twin._rehearsed = copy.copy(self._state), None
        twin._state.finder = self._state.finder.copy()
        return twin

    def take(self, record: Record, so_far: Outcome) -> Outcome:
        rehearsed, self._rehearsed = self._rehearsed, None
        if rehearsed and rehearsed[0] is record and not so_far.events:
            self._state = rehearsed[1]
            return Outcome([], self.run)
        rows, start, events = self._rows(record), self.samples, []
        self._state.missing += int(np.count_nonzero(np.isnan(rows[:, U] + rows[:, Y])))
        for event in so_far.events:
            events += self._take(rows[self.samples - start : event.sample - start]) + self._weigh(event)
        return Outcome(events + self._take(rows[self.samples - start :]), self.run)

    def skip(self, count: int, so_far: Outcome) -> Outcome:
        end, events, self._rehearsed = self.samples + count, [], None
        self._state.missing += count
        for event in so_far.events:
            events += self._skip(event.sample) + self._weigh(event)
        return Outcome(events + self._skip(end), self.run)

    def may_fit(self, samples: Record | int) -> bool:
        """Whether a record would cause a fit, or so many samples of any values might."""
        state = self._state
        if self._is_stopped() or state.finder.is_quiet_for(samples if isinstance(samples, int) else len(samples)):
            return False
        if isinstance(samples, int) or len(samples) > 4 * ROUND:
            return True
        twin = self.copy()
        twin._is_rehearsal = True
        try:
            twin.take(samples, Outcome([], self.run))
        except _WouldFit:
            return True
        self._rehearsed = samples, twin._state
        return False

    def describe(self, status: dict[str, Any]) -> None:
        state, config = self._state, self._config
        process, has_taps = state.learner.process, config.method == "auto"
        answer = state.converged_by or ("process" if process and rank_of(process) else None)
        if not has_taps:
            rows = sum([one.end - one.first for one in state.learner.episodes if one.is_used])
            status |= {"rows": rows, "outliers": 0, "samples_needed": 0, "estimate": None, "missing": state.missing}
        elif answer == "process":  # what troubles the taps holds nothing back
            status["warnings"] = [one.model_copy(update={"blocking": False}) for one in status["warnings"]]
        health = state.health.warnings(config.sample_period)
        is_estimating = process is not None or status["estimate"] is not None
        status |= {
            "state": "converged" if state.converged_at else "estimating" if is_estimating else "warming_up",
            "run": state.run,
            "samples": self.samples,
            "converged_at": state.converged_at,
            "last_converged": state.of_taps,
            "warnings": health + status["warnings"],
            "process": process,
            "answer": answer,
            "next_move": state.guide and state.guide.next_move,
        }
        status["summary"] = summary.of(status, state.finder, state.guide)

    def status_json(self) -> bytes:
        """The whole status where there is no other analysis. What only a fit can change is written once."""
        status: dict[str, Any] = {"warnings": [], "frozen": 0, "block": 1, "gain": None}
        self.describe(status)
        process = status.pop("process")
        if status["next_move"] is None:
            del status["next_move"]
        if self._written is None or self._written[0] is not process:
            self._written = process, to_json({"config": self._config, "process": process})[1:]
        return b"%b,%b" % (to_json(status)[:-1], self._written[1])

    @property
    def nbytes(self) -> int:
        finder, episodes = self._state.finder, self._state.learner.episodes
        kept = sum([one.values.nbytes for one in episodes]) + (finder.rings.nbytes if finder.rings else 0)
        return int(kept + finder.gathered.nbytes + _OBJECTS * bool(episodes))

    @property
    def snapshot_at(self) -> int:
        return self._state.fitted_at

    @property
    def run(self) -> int:
        return self._state.run

    @property
    def samples(self) -> int:
        return self._state.finder.samples

    @property
    def missing(self) -> int:
        return self._state.missing

    @property
    def fits(self) -> int:
        """How many there have been."""
        return self._state.learner.fits

    @property
    def run_start(self) -> int:
        """The first sample of the present run, counted from 1."""
        return self._state.run_start

    def _rows(self, record: Record) -> Floats:
        rows = record.with_columns(self._columns).values
        for column, limits in ((U, self._config.u_range), (Y, self._config.y_range)):
            if limits is not None:
                rows = rows.copy()
                rows[(rows[:, column] < limits[0]) | (rows[:, column] > limits[1]), column] = np.nan
        return rows

    def _is_stopped(self) -> bool:
        return self._state.converged_at is not None and self._config.after_converged == "stop"

    def _skip(self, end: int) -> list[Event]:
        """Missing samples are taken like others until the finder has let go, and after that only counted."""
        finder, events = self._state.finder, []
        while finder.samples < end and finder.rings is not None and not self._is_stopped():
            events += self._take(np.full((min(end - finder.samples, ROUND), len(self._columns)), np.nan))
        finder.samples = end
        return events

    def _take(self, rows: Floats) -> list[Event]:
        state, probe, events = self._state, self._config.probe, []
        finder = state.finder
        while len(rows) and not self._is_stopped():
            round_at, most = finder.next_round, self._rows_for_guide(rows) if probe else len(rows)
            taken, offers = finder.advance(rows[:most])
            if probe and taken:
                self._guide(rows[taken - 1])
            rows = rows[taken:]
            if offers is None:
                continue
            if finder.rings is None:
                state.health = LoopHealth()
                state.guide = state.guide and (state.guide if state.guide.ending else state.guide.ended("gave_up"))
            elif finder.samples == round_at:
                state.health = state.health.checked(finder.rings, self._config, finder.manual or self._is_testing())
            for offer in offers:
                events += [] if self._is_stopped() else self._learn(offer)
            events += [] if self._is_stopped() else self._review()
            if state.learner.review:
                finder.look_by(state.learner.review.due)
        finder.samples += len(rows)
        return events

    def _is_testing(self) -> bool | None:
        """True during a guided test, and otherwise what is known of the mode."""
        guide = self._state.guide
        return True if guide and not guide.ending else self._state.finder.manual

    def _rows_for_guide(self, rows: Floats) -> int:
        """How many rows may be taken before the guide must see one."""
        guide, rows = self._state.guide, rows[:ROUND]
        assert self._config.probe is not None
        if guide is None:
            known = np.flatnonzero(~np.isnan(rows[:, U] + rows[:, Y]))
            return int(known[0]) + 1 if len(known) else len(rows)
        if guide.ending:
            return len(rows)
        return min(guide.rows_until_alarm(self._config.probe, rows[:, Y]), guide.due - self.samples)

    def _guide(self, row: Floats) -> None:
        state, probe, u, y = self._state, self._config.probe, float(row[U]), float(row[Y])
        assert probe is not None
        if state.guide is None and not math.isnan(u + y):
            state.guide = Guide.begun(probe, u, y, self.samples)
        if state.guide and not state.guide.ending:
            state.guide = state.guide.watched(probe, y, self.samples)

    def _learn(self, offer: Offer) -> list[Event]:
        state, probe = self._state, self._config.probe
        state.learner, wanted = state.learner.worth_fitting(offer)
        if wanted is None:
            return []
        own, events = self._fit(lessons.taught, wanted)
        if probe and state.guide and not state.guide.ending:
            state.guide = state.guide.after_fit(probe, wanted, own, self.samples)
        return events

    def _review(self) -> list[Event]:
        state = self._state
        offer = state.learner.review and state.learner.review.offer(state.finder, is_sure=state.learner.is_sure)
        return self._fit(lessons.reviewed, offer)[1] if offer else []

    def _fit(self, fit: _Fit, offer: Offer) -> tuple[OwnFit, list[Event]]:
        """Make one of the `lessons`. Return the offer's own fit, and the events."""
        if self._is_rehearsal:
            raise _WouldFit
        state = self._state
        context = Context(state.finder.rings, self._setup, self._config.on_change != "off")
        lesson, own = fit(state.learner, offer, context)
        lesson = lessons.held_to_announcement(state.learner, lesson, context)
        events = [self._changed("process", lesson.learner.episodes[0].first + 1)] if lesson.has_changed else []
        state.learner, state.fitted_at = lesson.learner, self.samples
        return own, events + (self._converged("process") if state.learner.is_sure else [])

    def _weigh(self, event: Event) -> list[Event]:
        """What the session makes of one of the taps' events."""
        state = self._state
        if self._is_stopped():
            return []
        if event.type == "converged":
            assert event.estimate is not None
            state.of_taps = Convergence(run=state.run, sample=event.sample, estimate=event.estimate)
            state.taps_hold = True
            return [one.model_copy(update={"estimate": event.estimate}) for one in self._converged("taps")]
        held, state.taps_hold = state.taps_hold, False
        # The taps take in every upset and shutdown, so a model from chosen episodes outranks them.
        if not held or (state.learner.is_sure and any(one.moves for one in state.learner.episodes)):
            if state.converged_by == "taps":
                state.converged_by = "process"
            return []
        changed = self._changed("taps", event.sample + 1).model_copy(update={"estimate": event.estimate})
        state.taps_hold = self._config.on_change == "report"
        state.learner, state.finder.running_since = Learner(fits=self.fits), self.samples
        state.finder.trial, state.finder.clear_from = None, self.samples
        return [changed]

    def _converged(self, method: Method) -> list[Event]:
        state = self._state
        if state.guide and not state.guide.ending:
            state.guide = state.guide.ended("trusted")
        if state.converged_at:
            return []
        state.converged_at, state.converged_by = self.samples, method
        return [self._event("converged", method)]

    def _changed(self, method: Method, run_start: int) -> Event:
        state, event = self._state, self._event("changed", method)
        if self._config.on_change == "restart":
            state.run, state.run_start, state.taps_hold = state.run + 1, run_start, False
            state.converged_at = state.converged_by = None
        return event

    def _event(self, name: Any, method: Method) -> Event:
        process = self._state.learner.process
        return Event(type=name, run=self.run, sample=self.samples, estimate=None, method=method, process=process)
