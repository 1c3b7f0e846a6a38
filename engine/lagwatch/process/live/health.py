"""Name a loop that oscillates, sits at a limit or runs away. None of these holds `converged` back."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...config import Config
from ...record import Floats
from ...results import StatusWarning
from .. import wording
from ..episodes import jumps
from ..episodes.rings import LEVELS, SETPOINT, Rings, U, Y
from . import cycles
from .cycles import Cycle

_NEW_ROWS = 128
"""A ring is judged whenever it has gained so many."""
_PINNED = 128
"""The samples over which u must sit at a limit."""
_GROWTH = 1.5
"""A runaway grows by at least this factor from each of six parts to the next, and hardly slows."""
_OUTGROWN = 8.0
"""From one judgement to the next, which is four parts later at least."""
_PARTS = np.array([4, 8, 16, 32])


@dataclass(frozen=True, slots=True)
class LoopHealth:
    """What is wrong with a loop, as of the latest round."""

    seen: tuple[int, ...] = (0,) * LEVELS
    """For each ring, how many rows it had had when it was last judged."""
    cycles: tuple[Cycle | None, ...] = (None,) * LEVELS
    limit: float | None = None
    """Where u sits."""
    runaway: tuple[int, float] | None = None
    """The ring that showed one, and how far y moved in its last part."""
    is_escaping: bool = False
    """Whether y ramps away from the setpoint although u is at its limit."""

    def checked(self, rings: Rings, config: Config, manual: bool | None) -> Self:
        """After a round."""
        by_hand = bool(manual) or config.loop == "open"
        seen, found, runaway = list(self.seen), list(self.cycles), self.runaway
        for level in range(len(rings.tables)):
            if (gained := (rows := rings.rows_at(level)) - seen[level]) < min(_NEW_ROWS, max(rows / 3, 24)):
                continue
            seen[level], stretch = rows, rings.latest(level, cycles.ROWS)
            y = stretch.filled(Y)
            found[level] = cycles.find(stretch, y, rings.latest(0))
            if swing := _runaway(y, gained):
                runaway = level, swing
            elif runaway and runaway[0] == level and self.limit is None:
                # With u at no limit, it stands only while y goes on moving ever further.
                runaway = (level, _OUTGROWN * runaway[1]) if np.ptp(y[-64:]) > runaway[1] / 4 else None
        limit = None if by_hand else _limit(rings, config, self.limit, is_automatic=manual is False)
        is_escaping = limit is not None and _is_escaping(rings, limit)
        return replace(
            self,
            seen=tuple(seen),
            cycles=(None,) * LEVELS if by_hand else tuple(found),
            limit=limit,
            runaway=runaway,
            is_escaping=is_escaping,
        )

    def warnings(self, period: float | None) -> list[StatusWarning]:
        """The gravest first."""
        details = {}
        if self.runaway or self.is_escaping:
            details["runaway"] = (
                "y is running away. Check the controller's direction of action and its gain, and that u still acts."
            )
        if self.limit is not None:
            details["at_limit"] = (
                f"u sits at its limit of {wording.figure(self.limit)}, so the loop can't control y. Check the "
                "actuator's size, the load and the setpoint, or whether the plant is shut down."
            )
        if cycle := max(filter(None, self.cycles), key=lambda one: one.size, default=None):
            details["oscillating"] = (
                f"y oscillates with a period of {wording.duration(cycle.period, period)} and an amplitude of "
                f"{wording.figure(cycle.size)}. Put the loop in manual: if that stops it, the tuning is too tight or "
                "the valve sticks."
            )
        return [StatusWarning(code=code, blocking=False, detail=detail) for code, detail in details.items()]


def _runaway(y: Floats, gained: int) -> float:
    """How far y moved in the last of six parts over which its movement grew ever faster, or 0."""
    if len(y) < 24 or not np.ptp(y) > 40 * np.ptp(y[: 4 * _PARTS[0]]) >= 0 or math.isnan(y[0]):
        return 0.0
    for size in _PARTS[len(y) >= 6 * _PARTS]:
        swings = np.ptp(y[len(y) % size :].reshape(-1, size), axis=1)[-(gained // size + 6) :]
        runs = np.lib.stride_tricks.sliding_window_view(swings, 6)
        runs = runs[runs.min(axis=1) > 0]
        ratios = runs[:, 1:] / runs[:, :-1]
        grows = (ratios.min(axis=1) > _GROWTH) & (ratios[:, 3:].prod(axis=1) > 0.7 * ratios[:, 1:3].prod(axis=1))
        if grows.any():
            return float(runs[grows, -1].max())
    return 0.0


def _limit(rings: Rings, config: Config, before: float | None, *, is_automatic: bool) -> float | None:
    """The extreme at which a controller's output sits, or keeps coming back to as noise lifts it off."""
    stretch = rings.latest(0)
    u = stretch.filled(U)
    recent = u[-_PINNED:]
    if len(recent) < _PINNED or math.isnan(u[0]):
        return None
    for limit in {float(recent.min()), float(recent.max())}:
        pinned = recent == limit
        if pinned.mean() < 0.3 or not pinned[-jumps.GROUP :].any():
            continue
        if limit == before:
            return limit
        free = u[u != limit]
        levels, counts = np.unique(free, return_counts=True)
        was_busy = len(levels) > 12 and np.count_nonzero(np.diff(free)) > 0.3 * len(free)
        is_extreme = limit in (u.min(), u.max())
        if was_busy and is_extreme and np.count_nonzero(pinned) > 3 * counts.max() * _PINNED / len(u):
            arrival = int(np.argmax(u == limit))
            was_bumped = pinned.all() and jumps.is_held(u[max(arrival - 8, 0) : max(arrival, 1)])
            if is_automatic or not was_bumped or _is_an_end(limit, config):
                return limit
        elif (
            _is_an_end(limit, config)
            and pinned.all()
            and (is_automatic or not np.isnan(stretch.values[-_PINNED:, SETPOINT]).all())
        ):
            return limit
    return None


def _is_an_end(u: float, config: Config) -> bool:
    """Whether this is an end of a percentage, or of `u_range`. The rings round a little."""
    low, high = config.u_range or (0, 100)
    return min(abs(u - low), abs(u - high)) < 1e-6 * (high - low)


def _is_escaping(rings: Rings, limit: float) -> bool:
    """Whether y has ramped away from the setpoint, without slowing, for twice `_PINNED` samples with u at its limit."""
    stretch = rings.latest(0, 2 * _PINNED)
    if len(stretch) < 2 * _PINNED or np.mean(stretch.filled(U) == limit) < 0.9:
        return False
    error = np.abs(stretch.filled(Y) - stretch.filled(SETPOINT))
    gains = np.diff(error.reshape(4, -1).mean(axis=1))
    return bool(gains[0] > np.median(np.abs(np.diff(error))) and gains[-1] > 0.95 * gains[0])
