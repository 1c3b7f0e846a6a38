"""How long the response is, from a short fit at each scale of the rings.

Two dozen lags at a coarse scale reach much further than the identifier's own. So these fits are a second check for a
response that outlasts the lags, and they tell the search for a block size where to go.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.fields import Floats
from ..intake.recent import Scale
from .regression import Regression, chance, complete_rows, lagged, neighbour_correlation, zero_filled

_MOST_LAGS, _FEWEST_LAGS, _BLOCKS_PER_LAG = 24, 6, 4
"""A coarse fit's lags. With twelve or more to a response, its length is known to a sixth."""
_RARITY = 7.0
"""Chance passes for a response, or for more of it, less than once in exp(_RARITY) tries."""
_FEW_STEPS, _RESTLESS = 3, -0.1
"""A step test has so few moves, and they don't undo each other. Any other input moves within the blocks, where the
means miss a part of its effect. That error comes and goes with u, and is allowed for."""
_MERE_NOISE = 0.2
"""Moves under this share of a step are noise on it."""
_TONE = 30
"""A frequency with this many times the median power of all slower ones is a tone. Noise reaches about 10."""
_EDGE_BLOCKS = 2
"""Averaging smears a response of any length over up to this many more blocks."""
_BEGUN = 0.9
"""A response has begun once less than this share of it is still to come."""
_CLEAR_SLOPE = 0.7
"""The share of y's changes that u must explain before anything is said about integration."""
_HELD_SLOPE = 0.6
"""An integrator's slope stays at this share of its highest, or more. That of a lag falls to nothing."""
_SURE = 2.0
"""Standard errors that are allowed for."""


@dataclass(frozen=True)
class CoarseFit:
    """What one scale says. `beyond[k]` is the share of the response's output that surely comes from lag k and later."""

    size: int
    beyond: Floats

    def length(self, share: float) -> int:
        """The samples for which the response surely lasts, if what is under this share of it doesn't count."""
        return max(0, int(np.argmax(self.beyond <= share)) - _EDGE_BLOCKS) * self.size

    @property
    def onset(self) -> int:
        """The samples before which there is surely next to no response."""
        return max(0, int(np.argmax(self.beyond < _BEGUN * self.beyond[0])) - _EDGE_BLOCKS) * self.size

    def sees_the_end(self, share: float) -> bool:
        """Whether this share of the response would show, and the last lags hold less than that."""
        return bool(np.abs(self.beyond[-_FEWEST_LAGS:]).max() < share)


def _lags_for(scale: Scale) -> int:
    return min(_MOST_LAGS, len(scale.u) // _BLOCKS_PER_LAG)


def _moves(u: Floats) -> tuple[float, bool]:
    """The largest move of u, and whether its moves are those of a step test."""
    moves = zero_filled(np.diff(u))
    largest = float(np.abs(moves).max(initial=0))
    moves /= max(largest, 1e-300)
    are_few = np.sum(moves**2) ** 2 <= _FEW_STEPS * np.sum(moves**4)
    return largest, bool(are_few and neighbour_correlation(moves) > _RESTLESS)


def _has_quick_tone(u: Floats, lags: int) -> bool:
    """Whether a tone repeats within the lags. Blocks miss its phase, and far lags then make up for that."""
    mean = zero_filled(u).sum() / max(1, np.count_nonzero(~np.isnan(u)))
    power = np.abs(np.fft.rfft(zero_filled(u - mean))) ** 2
    slowest = len(u) // lags
    peak = slowest + int(power[slowest:].argmax())
    return bool(power[peak] > _TONE * np.median(power[1:peak]))


def _coarse_fit(scale: Scale, *, is_step_test: bool) -> CoarseFit | None:
    lags = _lags_for(scale)
    if lags < _FEWEST_LAGS or _has_quick_tone(scale.u, lags):
        return None
    table = complete_rows(lagged(scale.u, lags), scale.y[lags - 1 :])
    if len(table) < (_BLOCKS_PER_LAG - 1) * lags:
        return None
    fit = Regression.of(table)
    unit = fit.unit if is_step_test else fit.cautious_unit
    sure = fit.left - fit.left[-1] - unit * fit.spread * chance(np.arange(lags, -1.0, -1), _RARITY)
    return CoarseFit(scale.size, sure / fit.explained) if sure[0] > 0 else None


def coarse_fits_of(scales: list[Scale]) -> list[CoarseFit]:
    """The coarse fits that see y respond."""
    found, largest_of_many = [], 0.0
    for scale in scales:
        largest, are_steps = _moves(scale.u)
        largest_of_many = largest_of_many if are_steps else max(largest_of_many, largest)
        # A burst of moves passes for one step at a coarse scale, but a finer one has seen it.
        found.append(_coarse_fit(scale, is_step_test=largest_of_many < _MERE_NOISE * largest))
    return [fit for fit in found if fit]


def response_length(coarse_fits: list[CoarseFit], share: float) -> int:
    """The longest that any coarse fit is sure of, in samples."""
    return max((fit.length(share) for fit in coarse_fits), default=0)


def _slope_fit(scale: Scale) -> Regression | None:
    """The change in y on the lags of u, and on y itself, which pulls a lag back and an integrator not at all."""
    lags = _lags_for(scale) // 2
    if lags < _FEWEST_LAGS:
        return None
    now, before = scale.y[lags - 1 :], scale.y[lags - 2 : -1]
    table = complete_rows(lagged(scale.u, lags), (now + before) / 2, now - before)
    return Regression.of(table) if len(table) >= _BLOCKS_PER_LAG * lags else None


def best_slope_fit(scales: list[Scale]) -> "SlopeFit | None":
    """The fit of y's changes at the scale where u explains them best, if it does so clearly."""
    fits = [SlopeFit(fit, scale) for scale in scales if (fit := _slope_fit(scale)) and fit.explained > _CLEAR_SLOPE]
    return max(fits, key=lambda one: one.fit.explained, default=None)


@dataclass(frozen=True)
class SlopeFit:
    """A plant with one slow pole. It needs no lags for its tail, so it sees an integrator and a gain that taps miss."""

    fit: Regression
    scale: Scale

    @property
    def integration_slope(self) -> float | None:
        """y's slope in a sample for one unit of u, unless the plant's lag is shorter than the ring is long."""
        slopes, error = np.cumsum(self.fit.weights[:-1]), self.fit.errors[-1]
        is_held = abs(slopes[-1]) > _HELD_SLOPE * np.abs(slopes).max()
        is_sure = max(abs(self.fit.weights[-1]) - _SURE * error, error) * len(self.scale.y) < 1
        return float(slopes[-1]) / self.scale.size if is_held and is_sure else None

    def rejects(self, gain: float, allowed: float) -> bool:
        """Whether the plant's gain is surely further than `allowed` from this one."""
        mix = np.append(np.ones(len(self.fit.weights) - 1), gain)
        miss = abs(mix @ self.fit.weights) - _SURE * self.fit.error_of(mix)
        return bool(miss > allowed * abs(self.fit.weights[-1]))
