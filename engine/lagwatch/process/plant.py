"""A plant of at most second order with a dead time, and its exact response to an input that is held between samples."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_LEAST_SPLIT = 1e-4
"""Equal lags are moved this far apart, as a share of their sum, so that one formula serves every pair."""
_LEAST_PRODUCT = 1e-9
"""Below this share of the first lag, a second one is lost in rounding."""


@dataclass(frozen=True, slots=True)
class Plant:
    """gain (1 + lead s) exp(-dead_time s) / (1 + lag_sum s + lag_product s^2), and over s too if it integrates.

    A plant that integrates has at most one lag, and a plant with a lead is of second order.
    """

    dead_time: float
    lag_sum: float = 0.0
    lag_product: float = 0.0
    integrating: bool = False
    gain: float = 1.0
    lead: float = 0.0

    @property
    def rings(self) -> bool:
        """Whether the lags are a complex pair."""
        return 4 * self.lag_product > self.lag_sum**2 * (1 + _LEAST_SPLIT**2)

    @property
    def natural_time(self) -> float:
        """One over the natural frequency, in radians, of a pair of lags."""
        return math.sqrt(self.lag_product)

    @property
    def damping_ratio(self) -> float:
        """Of a pair of lags."""
        return self.lag_sum / (2 * self.natural_time)

    @property
    def lag_time(self) -> float:
        """About how long y takes to move, once the dead time is over."""
        return max(self.lag_sum, self.natural_time)

    @property
    def response_time(self) -> float:
        """The dead time and the lags together."""
        return self.dead_time + self.lag_time

    @property
    def time_constants(self) -> list[float]:
        """The real lags, longest first."""
        return [] if self.rings else [lag.real for lag in self._lags()]

    @property
    def numerator(self) -> list[float]:
        """From the highest power of s."""
        return [self.gain * self.lead, self.gain] if self.lead else [self.gain]

    @property
    def denominator(self) -> list[float]:
        """From the highest power of s."""
        lags = [self.lag_product, self.lag_sum, 1.0][2 - len(self._lags()) :]
        return [*lags, 0.0] if self.integrating else lags

    def in_units_of(self, step: float) -> Self:
        """The same plant on a clock whose unit is `step` of the present ones."""
        return replace(
            self,
            dead_time=self.dead_time / step,
            lag_sum=self.lag_sum / step,
            lag_product=self.lag_product / step**2,
            lead=self.lead / step,
            gain=self.gain * step if self.integrating else self.gain,
        )

    def frequency_response(self, radians: Floats) -> NDArray[np.complex128]:
        """The response to sines."""
        s = 1j * radians
        return np.asarray(np.polyval(self.numerator, s) / np.polyval(self.denominator, s) * np.exp(-s * self.dead_time))

    def unit_step(self, time: Floats) -> tuple[Floats, Floats]:
        """The step response of the denominator alone, and its slope. Both are 0 until time 0."""
        time, lags = np.maximum(time, 0.0), self._lags()
        if not lags:
            return time, np.sign(time)
        if len(lags) == 1:
            lag = lags[0].real
            risen = -np.expm1(-time / lag)
            return (time - lag * risen, risen) if self.integrating else (risen, np.sign(time) * (1 - risen) / lag)
        slow, fast = lags if self.rings else (lags[0].real, lags[1].real)
        first = np.exp(-time / slow)
        second = first.conj() if self.rings else np.exp(-time / fast)
        return 1 - ((slow * first - fast * second) / (slow - fast)).real, ((first - second) / (slow - fast)).real

    def sampled(self) -> tuple[int, Floats, Floats, Floats]:
        """The denominator and the dead time as a filter, for a dead time above -1.

        Returns:
            A delay in whole samples; the filter's numerator; the numerator that gives its output's slope instead; and
            the denominator of both.
        """
        roots = [cmath.exp(-1 / lag) for lag in self._lags()] + [1 + 0j] * self.integrating
        poles = [1.0, -roots[0].real] if len(roots) == 1 else [1.0, -sum(roots).real, (roots[0] * roots[1]).real]
        delay = math.floor(self.dead_time) + 1
        step, slope = self.unit_step(np.arange(delay - 1.0, delay + len(poles)) - self.dead_time)
        level, rate = (np.convolve(poles, curve[1:] - curve[:-1])[: len(poles)] for curve in (step, slope))
        return delay, level, rate, np.array(poles)

    def unit_responses(self, u: Floats, with_slope: bool = False) -> list[Floats]:
        """The response from rest to u, with no gain and no lead; and its slope, which a lead multiplies."""
        delay, level, rate, poles = self.sampled()
        delayed = np.zeros_like(u)
        delayed[..., delay:] = u[..., : max(u.shape[-1] - delay, 0)]
        return [lfilter(zeros, poles, delayed) for zeros in ((level, rate) if with_slope else (level,))]

    def respond(self, u: Floats) -> Floats:
        """The response from rest to u, along its last axis."""
        level, *slope = self.unit_responses(u, with_slope=bool(self.lead))
        return self.gain * (level + self.lead * slope[0] if slope else level)

    def _lags(self) -> list[complex]:
        if self.lag_product <= _LEAST_PRODUCT * self.lag_sum**2:
            return [complex(self.lag_sum)] if self.lag_sum else []
        split = cmath.sqrt(self.lag_sum**2 - 4 * self.lag_product)
        if not self.rings:
            split = complex(max(split.real, _LEAST_SPLIT * self.lag_sum))
        return [(self.lag_sum + split) / 2, (self.lag_sum - split) / 2]
