"""A guided test: say what u to apply, from no knowledge of the plant.

u rests for a moment, and then steps to the further limit. It steps back to the other side when y has settled or
plainly ramps and the model still isn't trusted, or when y has gone a fair part of the way to a limit of its own.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ...config import Probe
from ...record import Floats
from ...results import NextMove
from ..episodes.agreement import OwnFit
from ..episodes.open_episode import Offer

_REST = 32
"""Samples before the first step, which show y's level and its noise."""
_TURN = 0.4
"""u turns round once y has gone this share of the way to a limit. The rest is for what the dead time has in store."""
_LEAST_SHARE = 1 / 16
_RAMP = 6.0
"""The response times for which the first ramp is followed. Later ones get longer, in case it is a slow lag."""
_MOST_MOVES = 14
_LONGEST_HOLD = 2**17

Ending = Literal["trusted", "y_limits", "gave_up"]


@dataclass(frozen=True, slots=True)
class Guide:
    """A test that has had its first sample."""

    u_rest: float
    y_rest: float
    u: float
    """What is asked for."""
    asked_at: int
    due: int
    """The sample count at which to move on, if nothing has prompted a move by then."""
    share: float
    """Of the room that u has."""
    moves: int = 0
    direction: int = 0
    y_sign: int = 0
    """Whether y moves with u or against it, once it has come near a limit."""
    ending: Ending | None = None

    @classmethod
    def begun(cls, probe: Probe, u: float, y: float, samples: int) -> Self:
        """A test of a plant that rests at u and y. Where y has limits, the first step is a careful one."""
        u = min(max(u, probe.low), probe.high)
        return cls(u, y, u, samples, samples + _REST, 0.5 if probe.y_limits else 1.0)

    @property
    def next_move(self) -> NextMove:
        """The advice."""
        return NextMove(u=self.u, done=self.ending is not None)

    def rows_until_alarm(self, probe: Probe, y: Floats) -> int:
        """How many of these values to take before `watched` must be called."""
        if probe.y_limits is None:
            return len(y)
        low, high = self._bounds(probe.y_limits)
        outside = np.flatnonzero((y < low) | (y > high))
        return int(outside[0]) + 1 if len(outside) else len(y)

    def watched(self, probe: Probe, y: float, samples: int) -> Self:
        """After a sample, which matters only if y is out of bounds or a move is due."""
        if probe.y_limits is not None:
            if y < probe.y_limits[0] or y > probe.y_limits[1]:
                return self.ended("y_limits")
            low, high = self._bounds(probe.y_limits)
            if y < low or y > high:
                sign = self.direction * (1 if y > high else -1)
                return replace(self, y_sign=sign)._moved(probe, samples, max(self.share / 2, _LEAST_SHARE))
        if samples < self.due:
            return self
        if self.moves and samples - self.asked_at >= _LONGEST_HOLD:
            return self.ended("gave_up")
        return self._moved(probe, samples, self.share)

    def after_fit(self, probe: Probe, offer: Offer, own: OwnFit, samples: int) -> Self:
        """After a fit that left the model untrusted."""
        if offer.moves and offer.last_moved_at < self.asked_at:
            return self  # the sensor has yet to apply the latest move
        if offer.is_steady and (offer.is_final or own.rank == 0 or samples - self.asked_at > 4 * own.span):
            return self._moved(probe, samples, self.share if self.y_sign else 1.0)
        if own.is_integrating and offer.moves and own.fit > 0.9:
            hold = math.ceil(_RAMP * 1.5 ** (self.moves - 1) * (own.span + 2))
            return replace(self, due=min(self.due, max(self.asked_at + hold, samples + 1)))
        return self

    def ended(self, ending: Ending) -> Self:
        """With u back where it began."""
        return replace(self, u=self.u_rest, ending=ending)

    def _bounds(self, limits: tuple[float, float]) -> tuple[float, float]:
        """The range of y in which nothing need be done. Only the side that u pushes y towards makes it turn."""
        low, high = limits
        if not self.moves:
            return low, high
        push = self.y_sign * self.direction
        near_low, near_high = (self.y_rest + _TURN * (limit - self.y_rest) for limit in limits)
        return low if push > 0 else near_low, high if push < 0 else near_high

    def _moved(self, probe: Probe, samples: int, share: float) -> Self:
        if self.moves >= _MOST_MOVES:
            return self.ended("gave_up")
        up, down = probe.high - self.u_rest, self.u_rest - probe.low
        direction = -self.direction or (1 if up >= down else -1)
        u = min(max(self.u_rest + direction * share * max(up, down), probe.low), probe.high)
        # A plant that answered the latest move in that time has long answered the next in six times as much.
        hold = min(6 * max(samples - self.asked_at, _REST), _LONGEST_HOLD) if self.moves else _LONGEST_HOLD
        return replace(
            self, u=u, asked_at=samples, due=samples + hold, share=share, moves=self.moves + 1, direction=direction
        )
