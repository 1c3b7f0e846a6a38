"""Fit each episode alone, find those that agree, and fit one plant to them.

An upset that nobody logged can spoil any one episode, and a spoilt episode can look sound. So a model that several
have agreed on gives way only to two that agree, or to one that an upset could hardly have made.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...results import StatusWarning
from ...screening import held
from .. import messages
from ..findings import Finding
from ..joint import fit_runs
from ..results import Episode, Process
from ..runs import Loop, Run
from ..usage import plant_of
from .open_episode import Kind, Offer
from .packing import Table
from .rescaled import rescaled
from .rings import FIRST_LOAD, SETPOINT, U, Y

NONE, APPROXIMATE, TRUSTED = range(3)
EXPLAINS_ALL = 0.95
"""A fit that explains this share of a whole stretch has left no upset worth passing over."""
BORNE_OUT = 1.12
"""A longer record bears a fit out if its gain stays within this factor."""
AMPLE = 20.0
"""A record of this many response times has shown all that the plant does."""
SEEN_OUT = 3.0
"""Within fewer response times, the start of a heat soak can pass for the whole response."""
ONE_TEST = 0.5
"""Episodes that cover this share of a stretch are one test."""

_MOST_ROWS = 400
"""A few moves are averaged down to no more rows than this, which leaves over twenty for a response time."""
_FEWEST_AT_REST = 8
"""With fewer rows before the move, the fit is told where u rested."""
_OTHER_GAIN, _OTHER_SPAN, _ERRORS = 1.3, 1.6, 3.0
"""Episodes disagree where their gains or their response times differ by these factors, and by so many errors."""
_CLEAR_CHANGE, _SAME_SHAPE = 1.5, 1.15
"""One episode shows a change if the gain differs by the first factor, and the times by less than the second."""
_FAIR_FIT = 0.7
"""An episode with no grade of its own still counts as evidence if its model explains this share of y."""


ONE_MOVE = StatusWarning(
    code="uncertain",
    blocking=True,
    detail="The model rests on one move of a loop that loads upset, and a load that came with the move would have "
    "changed the gain unseen. Move the setpoint once more, or step the output in manual.",
)
UNCONFIRMED = StatusWarning(
    code="not_settled",
    blocking=True,
    detail="The model rests on a response that may not be over. Keep sending samples; if y still ramps, step u back.",
)


def rank_of(process: Process) -> int:
    """A result's grade, from `NONE` to `TRUSTED`."""
    return ("none", "approximate", "trusted").index(process.grade)


def has_warning(process: Process, *codes: str) -> bool:
    """Whether a result has a warning with one of these codes."""
    return any(warning.code in codes for warning in process.warnings)


def names_a_cause(process: Process) -> bool:
    """Whether a result is refused for something that spoils each episode too, though one alone may not show it."""
    is_stuck = messages.STICKS in process.warnings
    return not rank_of(process) and (is_stuck or has_warning(process, "unstable", "y_leads_u", "inputs_move_together"))


class Setup(NamedTuple):
    """What every fit of one loop is told."""

    period: float | None
    loads: Sequence[str]
    loop: Loop


@dataclass(frozen=True, slots=True)
class OwnFit:
    """What is compared of a fit. Times are in samples."""

    rank: int
    gain: float
    """As `Process` gives it."""
    gain_std: float
    dead_time: float
    lag: float
    """The lags together, less any lead."""
    is_integrating: bool
    slope: float
    """y's first slope for one unit of u."""
    fit: float

    @classmethod
    def of(cls, process: Process, period: float | None) -> Self:
        """Those of a result."""
        unit, is_integrating = period or 1, process.integrating
        lag = sum(process.time_constants) or (1 / (2 * math.pi * ring.frequency) if (ring := process.resonance) else 0)
        lag = max(lag - max(process.lead, 0), 0) / unit
        slope = process.gain * unit if is_integrating else process.gain / max(lag, 0.5)
        rank, dead_time = rank_of(process), process.dead_time / unit
        return cls(rank, process.gain, process.gain_std, dead_time, lag, is_integrating, slope, process.fit)

    @property
    def span(self) -> float:
        """The response time."""
        return self.dead_time + self.lag

    def gain_beside(self, other: "OwnFit") -> float:
        """The factor, from 1, between two gains. A level and a long lag are compared by their slopes."""
        mine, theirs = (
            (self.gain, other.gain) if self.is_integrating == other.is_integrating else (self.slope, other.slope)
        )
        return max(mine / theirs, theirs / mine) if mine and theirs and (mine > 0) == (theirs > 0) else math.inf

    def span_beside(self, other: "OwnFit", step: int) -> float:
        """The same for the response times, which are known only to about a row."""
        if self.is_integrating != other.is_integrating:
            return 1.0
        return (max(self.span, other.span) + 2 * step) / (min(self.span, other.span) + 2 * step)


@dataclass(frozen=True, slots=True, eq=False)
class KeptEpisode:
    """An offer that has been fitted, and as much of it as later fits need."""

    values: Table
    """Rows of u, y and the loads."""
    first: int
    step: int
    kind: Kind
    loop: Loop
    u_before: float | None
    moved_at: int
    moves: int
    is_open: bool
    is_steady: bool
    own: OwnFit
    is_used: bool = False
    """Whether the latest model rests on it."""

    @property
    def end(self) -> int:
        """The sample after its last."""
        return self.first + len(self.values) * self.step

    @property
    def is_sound(self) -> bool:
        """Whether it came to rest, and has a grade."""
        return self.is_steady and self.own.rank > NONE

    def overlaps(self, other: "KeptEpisode") -> bool:
        """Whether most of one lies in the other."""
        shared = min(self.end, other.end) - max(self.first, other.first)
        return 2 * shared > min(self.end - self.first, other.end - other.first)

    def agrees_with(self, other: "KeptEpisode") -> bool:
        """Whether one plant could have made both."""
        mine, theirs = self.own, other.own
        error = math.hypot(*(one.gain_std / abs(one.gain) if one.gain else 0 for one in (mine, theirs)))
        if mine.gain_beside(theirs) > max(_OTHER_GAIN, 1 + _ERRORS * error):
            return False
        return mine.span_beside(theirs, max(self.step, other.step)) <= max(_OTHER_SPAN, 1 + 2 * _ERRORS * error)

    def shows_change_from(self, other: "KeptEpisode") -> bool:
        """Whether it can be believed alone: a load that came with the move would have bent the response's shape too."""
        if self.own.rank < TRUSTED or self.own.gain_beside(other.own) < _CLEAR_CHANGE:
            return False
        if self.is_open and other.is_open:  # on another stair of a test, the gain may always have been another
            mine, theirs = self.values[:, U], other.values[:, U]
            shared = min(np.nanmax(mine), np.nanmax(theirs)) - max(np.nanmin(mine), np.nanmin(theirs))
            if shared < 0.5 * (np.nanmax(mine) - np.nanmin(mine)):
                return False
            if self._direction != other._direction and abs(self.own.gain) < abs(other.own.gain):
                return False  # slack takes a part of each step back
        step = max(self.step, other.step)
        has_same_delay = abs(self.own.dead_time - other.own.dead_time) < (_SAME_SHAPE - 1) * other.own.span + step
        return has_same_delay and self.own.span_beside(other.own, step) < _SAME_SHAPE

    @property
    def _direction(self) -> float:
        """1 if u ends higher than it began, and -1 if lower."""
        u = held(self.values[:, U])
        return float(np.sign(u[-1] - (u[0] if self.u_before is None else self.u_before)))

    @property
    def plain_gain(self) -> float:
        """y's move over u's, from one rest to the next, or else the fitted gain."""
        before, edge = (self.moved_at - self.first) // self.step, len(self.values) // 5
        if self.is_steady and self.moves == 1 and min(before, edge) > 1:
            u, y = (held(self.values[:, column]) for column in (U, Y))
            if moved := u[-edge:].mean() - u[: before - 1].mean():
                return float((y[-edge:].mean() - y[: before - 1].mean()) / moved)
        return self.own.gain

    def is_near(self, other: "KeptEpisode") -> bool:
        """Whether it has about another's gain, by its fit or by its levels."""
        theirs = other.own.gain if other.own.rank and not other.own.is_integrating else other.plain_gain
        is_level_near = bool(theirs) and 1 / _OTHER_GAIN < self.plain_gain / theirs < _OTHER_GAIN
        return is_level_near or self.own.gain_beside(other.own) < _OTHER_GAIN

    @property
    def may_hide_a_load(self) -> bool:
        """Under control, a load that comes with a lone move changes where u ends, and can leave no other trace."""
        return self.moves == 1 and not self.is_open


def fit_alone(offer: Offer, setup: Setup) -> tuple[KeptEpisode, Finding]:
    """Fit one offer."""
    stretch = offer.stretch
    if offer.moves:
        stretch = stretch.averaged(math.ceil(len(stretch) / (_MOST_ROWS * math.ceil(offer.moves / 2))))
    loop: Loop = setup.loop
    if offer.kind == "setpoint" and offer.moves and np.var(stretch.filled(SETPOINT)) > 0:
        loop = "closed"
    elif offer.kind == "manual" and offer.is_open:
        loop = "open"
    elif loop == "closed":
        loop = "auto"  # the setting says only that there is a controller, and not that its setpoint moves
    u_before = offer.u_before if stretch.row_of(offer.moved_at) < _FEWEST_AT_REST else None
    values = np.delete(stretch.values, SETPOINT, axis=1)
    finding = fit_runs([_run(values, stretch.first, stretch.step, loop, u_before, setup)], setup.period)
    if offer.moves and has_warning(finding.process, "plant_changed") and finding.process.fit < EXPLAINS_ALL:
        # An episode is brief, so a change within it that still leaves much unexplained is only a misfit.
        finding = replace(finding, process=finding.process.with_refusal(messages.POOR_FIT))
    facts = offer.moved_at, offer.moves, offer.is_open, offer.is_steady, OwnFit.of(finding.process, setup.period)
    return KeptEpisode(values, stretch.first, stretch.step, offer.kind, loop, u_before, *facts), finding


def weighed_against(new: KeptEpisode, model: Process, setup: Setup) -> KeptEpisode:
    """An episode that a load may have spoilt, with the gain that it shows under a trusted model's timing."""
    is_trusted, is_plain = new.own.rank == TRUSTED, not (model.actuator or any(load.used for load in model.loads))
    if (is_trusted and not new.may_hide_a_load) or not new.moves or not is_plain:
        return new
    run = _run(new.values, new.first, new.step, new.loop, new.u_before, setup)
    if (found := rescaled(run, plant_of(model), new.moved_at)) is None:
        return new
    old = OwnFit.of(model, setup.period)
    gain, error, slope = found.gain * old.gain, found.error * abs(old.gain), found.gain * old.slope
    if abs(math.log(found.gain)) > math.log(_OTHER_GAIN) + found.error / found.gain:
        # However well a lone move fits, a load that came with it can give it any gain.
        own = new.own if is_trusted else replace(old, gain=gain, gain_std=error, slope=slope, fit=new.own.fit)
        return replace(new, own=replace(own, rank=TRUSTED if found.is_conclusive else APPROXIMATE))
    # The plant is as it was, so whatever else the episode seemed to show was a load's doing.
    return new if new.own.gain_beside(old) < _OTHER_GAIN else replace(new, own=replace(new.own, rank=NONE))


def fit_together(episodes: Sequence[KeptEpisode], setup: Setup) -> Finding:
    """Fit one plant to several episodes."""
    return fit_runs(
        [_run(one.values, one.first, one.step, one.loop, one.u_before, setup) for one in episodes], setup.period
    )


def _run(values: Table, first: int, step: int, loop: Loop, u_before: float | None, setup: Setup) -> Run:
    columns = np.ascontiguousarray(values.T)
    loads = {
        name: load for name, load in zip(setup.loads, columns[FIRST_LOAD - 1 :], strict=True) if np.isfinite(load).any()
    }
    return Run(columns[U], columns[Y], loads, u_before, step=step, first=first, loop=loop)


def with_episode(episodes: Sequence[KeptEpisode], new: KeptEpisode) -> list[KeptEpisode]:
    """Add an episode. Of those that cover the same samples only the best is kept, and of equals the new one."""
    rivals = [one for one in episodes if one.overlaps(new)]
    is_regrown = [one.moved_at == new.moved_at and new.moves > 0 and not one.is_steady for one in rivals]
    if any(one.own.rank > new.own.rank and not regrown for one, regrown in zip(rivals, is_regrown, strict=True)):
        return list(episodes)
    return sorted([one for one in episodes if one not in rivals] + [new], key=lambda one: one.first)


class Agreement(NamedTuple):
    """The episodes that show the plant as it is."""

    used: list[KeptEpisode]
    earlier: list[KeptEpisode]
    """Those that showed another plant, before the latest change."""


def sort_out(episodes: Sequence[KeptEpisode], *, allows_change: bool = True, is_announced: bool = False) -> Agreement:
    """Go through the episodes in order, and keep those that agree since the plant last changed.

    A model that `is_announced` gives way only through a change.
    """
    graded = [one for one in episodes if one.own.rank]
    group: list[KeptEpisode] = []
    earlier: list[KeptEpisode] = []
    odd: list[KeptEpisode] = []
    for index, one in enumerate(graded):
        if not group or one.agrees_with(usual := _typical(group)):
            group, odd = [*group, one], []
            continue
        is_undone = any(later.agrees_with(usual) for later in graded[index + 1 : index + 2])
        alike = [each for each in odd if one.agrees_with(each)]
        # A load that comes with a step in manual has the response's own shape, and a controller is there to meet loads.
        may_be_a_load = one.is_open and one.moves == 1 and not all(each.is_open for each in group)
        is_believed = one.shows_change_from(usual) and not (is_undone or may_be_a_load)
        if (allows_change or len(group) < 2) and (alike or is_believed):
            earlier, group, odd = group, [*alike, one], []
        elif len(group) == 1 and one.own.rank > usual.own.rank and not (is_announced and usual.is_used):
            group, odd = [one], []
        else:
            # Where u is moved by hand, gains that take turns are those of slack or a curve, and not of a new plant.
            if one.is_open and one.own.rank == TRUSTED:
                odd = [each for each in odd if not each.is_open]
            odd.append(one)
    weak = [one for one in episodes if not one.own.rank and one.own.fit > _FAIR_FIT and (one.is_steady or one.is_open)]
    if is_announced and group:  # what has no grade helps to reach a model, and could only blur one that stands
        weak = [one for one in weak if one.is_used]
    if not group and not weak:
        return Agreement([], [])
    usual, since = _typical(group or weak), group[0].first if earlier else 0
    group += [one for one in weak if one.first >= since and one.is_near(usual)]
    return Agreement(sorted(group, key=lambda one: one.first), earlier)


def _typical(episodes: Sequence[KeptEpisode]) -> KeptEpisode:
    """Of those with the best grade, the one with the median gain."""
    best = [one for one in episodes if one.own.rank == max(each.own.rank for each in episodes)]
    gains = [one.own.gain if one.own.rank else one.plain_gain for one in best]
    return best[gains.index(statistics.median_low(gains))]


def listed(episodes: Sequence[KeptEpisode]) -> list[Episode]:
    """The episodes as a result lists them."""
    found = []
    for one in episodes:
        gain, error = (one.own.gain, one.own.gain_std) if one.own.rank or one.is_used else (None, None)
        found.append(
            Episode(first=one.first + 1, last=one.end, kind=one.kind, gain=gain, gain_std=error, used=one.is_used)
        )
    return found
