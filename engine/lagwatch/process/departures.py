"""The ways in which a plant may depart from one linear model. Each turns u into the input that the lags really get.

They compete in `rivals.py` to explain what the linear model leaves. A departure has a few `values` that are searched
for along with the plant, and says which of them enter linearly, so that a first guess of those can be solved for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .blocks import Blocks, with_play
from .plant import Floats, Plant

Limit = tuple[float, float, float]
"""The least and the most that a value may be, and a step by which it changes noticeably."""

_MOST_RATIO = 20.0
"""Gains that differ by more are told by a limit, not by a ratio."""
_NARROWEST = 0.15
"""Limits leave at least this share of u's range. Under control, u clipped to a sliver is a copy of the setpoint."""
_SAME_GAIN = 0.05
"""A change of gain by less than this share is only the step of load that came with it."""
_ONSETS = 24
_SHARES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


@dataclass(frozen=True, slots=True)
class Departure:
    """No departure at all: u reaches the plant as it is."""

    values: tuple[float, ...] = ()
    low: float = 0.0
    high: float = 1.0
    """The range of u that the record tested."""

    linear: ClassVar[tuple[int, ...]] = ()

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        """Values to start from. There are none where the record couldn't show the departure."""
        yield from ()

    def limits(self, blocks: Blocks) -> list[Limit]:
        """One for each value."""
        return []

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        """The input that the plant gets. Each line of `u` is a run, and begins with the value before it."""
        return u

    def slopes(self) -> tuple[float, float]:
        """The least and the most gain that a loop will meet, as multiples of the plant's."""
        return 1.0, 1.0

    def drive(self, blocks: Blocks, plant: Plant) -> Floats:
        """As `Blocks.drive`, with the departure."""
        if not self.values:
            return np.asarray(blocks.drive)
        clock = np.column_stack([blocks.clock[:, 0] - 1, blocks.clock])
        given = self.apply(np.column_stack([blocks.rest, blocks.u]), clock, plant)
        return np.asarray(given[:, 1:] - given[:, :1])

    def refined(self, blocks: Blocks, plant: Plant) -> "Departure":
        """The departure that a fit of this one is the first guess of."""
        return self

    def with_values(self, values: Floats | tuple[float, ...]) -> Self:
        """The same kind of departure."""
        return replace(self, values=tuple(map(float, values)))

    @property
    def span(self) -> float:
        """The width of u's range."""
        return self.high - self.low

    @property
    def is_sound(self) -> bool:
        """Whether a real actuator could have these values."""
        return True


class Limits(Departure):
    """The actuator stops at a low and a high value."""

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        ends = [(0.0, share) for share in _SHARES[1:]] + [(share, 1.0) for share in _SHARES[:-1]]
        ends += [(first, 1 - last) for first in _SHARES[:4] for last in _SHARES[:4]]
        yield from ((self.low + first * self.span, self.low + last * self.span) for first, last in ends)

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [(self.low, self.high, 0.05 * self.span)] * 2

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        return np.asarray(np.clip(u, min(self.values), max(self.values)))

    @property
    def is_sound(self) -> bool:
        return max(self.values) - min(self.values) > _NARROWEST * self.span


class TwoSlopes(Departure):
    """Above a knee, the gain is a multiple of that below it, as where one actuator heats and cools."""

    linear = (1,)

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        yield from ((self.low + share * self.span, 1.0) for share in _SHARES[1:-1])

    def limits(self, blocks: Blocks) -> list[Limit]:
        # A slope that holds for under a tenth of the range rests on too few values.
        knee = (self.low + 0.1 * self.span, self.high - 0.1 * self.span, 0.05 * self.span)
        return [knee, (1 / _MOST_RATIO, _MOST_RATIO, 0.1)]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        knee, ratio = self.values
        return u + (ratio - 1) * np.maximum(u - knee, 0.0)

    def slopes(self) -> tuple[float, float]:
        return min(self.values[1], 1.0), max(self.values[1], 1.0)


class Curve(Departure):
    """The gain changes smoothly with u, as a valve's does. The values weigh a square and a cube."""

    linear = (0, 1)

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        yield 0.0, 0.0

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [(-3.0, 3.0, 0.05), (-0.6, 3.0, 0.05)]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        level = np.clip(2 * (u - self.low) / self.span - 1, -1, 1)  # beyond what was seen, the curve isn't known
        return np.asarray(u + self.span / 2 * level**2 * (self.values[0] + self.values[1] * level))

    def slopes(self) -> tuple[float, float]:
        # A cubic exaggerates the slopes at its very ends, so they are taken over sixths of the range.
        levels = np.linspace(self.low, self.high, 7)
        slopes = np.diff(self.apply(levels, levels, Plant(0.0))) / np.diff(levels)
        return float(slopes.min()), float(slopes.max())


class Slack(Departure):
    """On each reversal, u moves by the slack before the actuator follows. The second value says where in the slack
    the actuator lay at first: 0.5 after u had risen, and -0.5 after it had fallen."""

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        if blocks.crossings > 1:
            yield from ((share * self.span, side) for share in (0.03, 0.1, 0.2, 0.4) for side in (-0.5, 0.0, 0.5))

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [(0.0, 0.9 * self.span, 0.03 * self.span), (-0.5, 0.5, 0.3)]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        return with_play(u, *self.values)


class Friction(Departure):
    """A constant force opposes the motion, and holds the plant at rest until u overcomes it.

    The motion is y for a plant that settles, and then no force is u = 0. For an integrator it is y's slope, and the
    second value is the u that gives no force.
    """

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        if not plant.integrating and not plant.rings and self.low <= 0 <= self.high:
            yield from ((share * max(self.high, -self.low),) for share in (0.05, 0.1, 0.2, 0.35))

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [(0.0, 0.5 * self.span, 0.02 * self.span), (self.low, self.high, 0.02 * self.span)][: len(self.values)]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        friction, centre = (*self.values, 0.0)[:2]
        taken = -math.expm1(-1 / max([*plant.time_constants, 1e-3]))
        lines = (u - centre).tolist()
        for line in lines:
            speed = line[0] - min(max(line[0], -friction), friction)
            for index, push in enumerate(line):
                force = push - friction if speed > 0 else push + friction
                then = speed + taken * (force - speed)
                if then * speed <= 0:  # it stops, and for what is left of the step it must break away again
                    left = then / (then - speed) if speed else 1.0
                    then = taken * left * (push - min(max(push, -friction), friction))
                    force = speed + (then - speed) / taken
                line[index], speed = force, then
        return np.array(lines)


class OpposedMotion(Departure):
    """A first guess of an integrator's friction, which takes the direction of motion from y itself.

    Simulated with a wrong lag, friction turns at the wrong times, and the search can't find its way from there.
    """

    linear = (0,)

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        if plant.integrators == 1 and plant.lags and blocks.crossings > 1:
            yield (0.0,)

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [(-0.5 * self.span, 0.5 * self.span, 0.02 * self.span)]

    def drive(self, blocks: Blocks, plant: Plant) -> Floats:
        return np.asarray(blocks.drive - self.values[0] * blocks.direction)

    def refined(self, blocks: Blocks, plant: Plant) -> Departure:
        centre = float(np.mean(blocks.at_rows(self.drive(blocks, plant) + blocks.rest)))
        return Friction((max(self.values[0] * math.copysign(1, plant.gain), 0.0), centre), self.low, self.high)


class VaryingDelay(Departure):
    """The dead time is longer at one end of u's range, as where u sets the speed of a belt or a flow.

    The value is by how much, and is positive if that is the low end. The plant's own dead time is the shortest.
    """

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        if blocks.crossings > 1:
            yield from ((share * plant.response_time,) for share in (-0.8, -0.3, 0.3, 0.8))

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [(-blocks.length / 4, blocks.length / 4, 1 + 0.1 * abs(self.values[0]))]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        extra, shortest, count = abs(self.values[0]), plant.dead_time + 1, u.shape[1]
        level = np.clip((u - self.low) / self.span, 0, 1)
        speed = level if self.values[0] > 0 else 1 - level
        # The time to cover a distance goes as one over the speed.
        late = 1 / (speed / shortest + (1 - speed) / (shortest + extra)) - shortest
        arrival = np.minimum(np.arange(count) + np.maximum(late, 0.0), count)
        whole, moves = arrival.astype(np.intp), np.diff(u, prepend=u[:, :1])
        arrived = np.zeros((len(u), count + 2))
        lines = np.arange(len(u))[:, None]
        np.add.at(arrived, (lines, whole), moves * (1 - arrival + whole))
        np.add.at(arrived, (lines, whole + 1), moves * (arrival - whole))
        return np.asarray(u[:, :1] + np.cumsum(arrived[:, :count], axis=1))


class Upset(Departure):
    """A load that the log doesn't show steps once. The values are when, and how far in u's units."""

    linear = (1,)

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        # With fewer moves, an upset could stand in for the response to one of them.
        if blocks.crossings > 2:
            yield from ((time, 0.0) for time in _onsets(blocks))

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [_time_limit(blocks), (-3 * self.span, 3 * self.span, 0.05 * self.span)]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        return u + self.values[1] * _since(self.values[0], clock)


class GainChange(Departure):
    """The gain changes once. The values are when, the earlier gain as a multiple of today's, and the step of load that
    comes with it."""

    linear = (1, 2)

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        # Until u has been there and back, a plant that is slower one way would pass for one that changed.
        for time in _onsets(blocks):
            before = float(blocks.travel[blocks.clock < time].sum())
            if before > 1.5 and float(blocks.travel.sum()) - before > 0.7:
                yield time, 1.0, 0.0

    def limits(self, blocks: Blocks) -> list[Limit]:
        return [
            _time_limit(blocks),
            (1 / _MOST_RATIO, _MOST_RATIO, 0.1),
            (-1e3 * self.span, 1e3 * self.span, self.span),
        ]

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        time, ratio, load = self.values
        return u + (1 - _since(time, clock)) * ((ratio - 1) * (u - (self.low + self.high) / 2) - load)

    def refined(self, blocks: Blocks, plant: Plant) -> Departure:
        time, ratio, load = self.values
        return Upset((time, load), self.low, self.high) if abs(ratio - 1) < _SAME_GAIN else self

    def earlier(self, plant: Plant) -> Plant:
        """The plant before the change."""
        return replace(plant, gain=plant.gain * self.values[1])


class LossChange(GainChange):
    """The gain and the lag change together, as when a fan begins to cool a heater."""

    def guesses(self, blocks: Blocks, plant: Plant) -> Iterator[tuple[float, ...]]:
        if len(blocks.runs) == 1 and plant.time_constants and not plant.integrating and not plant.lead:
            yield from super().guesses(blocks, plant)

    def apply(self, u: Floats, clock: Floats, plant: Plant) -> Floats:
        time, ratio, load = self.values
        # Until the change, the plant keeps a share of what today's would lose, which is as good as more input.
        kept = Plant(0.0, (ratio * (plant.lag_time + 1e-3),), gain=ratio - 1).respond(u - u[:, :1])
        return u + (1 - _since(time, clock)) * (kept - load)

    def earlier(self, plant: Plant) -> Plant:
        first, *others = plant.time_constants or [0.0]
        return replace(super().earlier(plant), lags=(first * self.values[1] * 1.001, *others) if first else plant.lags)


LINEAR = Departure()
KINDS = (Limits, TwoSlopes, Curve, Slack, Friction, OpposedMotion, VaryingDelay, Upset, GainChange, LossChange)


def _onsets(blocks: Blocks) -> list[float]:
    return [float(time) for time in np.linspace(0, blocks.lengths.sum(), _ONSETS + 2)[1:-1]]


def _time_limit(blocks: Blocks) -> Limit:
    count = float(blocks.lengths.sum())
    return 0.0, count, count / _ONSETS / 2


def _since(time: float, clock: Floats) -> Floats:
    """The share of each block that lies after `time`."""
    return np.asarray(np.clip(clock + 1 - time, 0.0, 1.0))
