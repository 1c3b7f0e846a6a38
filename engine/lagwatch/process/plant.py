"""A linear plant with a dead time, and its exact response to an input that is held between samples.

The plant is split into partial fractions, so each lag is one filter of first order. That stays exact for a lag of a
million samples beside one of ten, where a single filter of third order would lose its digits.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_LEAST_SPLIT = 1e-3
"""Equal lags are moved this far apart, as a share, so that one formula serves every plant."""


def pair_of_lags(total: float, product: float) -> tuple[complex, complex]:
    """The two lags of 1 + total s + product s^2, the longer first. They are complex if they ring."""
    square = total**2 - 4 * product
    if square < -((_LEAST_SPLIT * total) ** 2):
        first = (total + cmath.sqrt(square)) / 2
        return first, first.conjugate()
    split = max(math.sqrt(max(square, 0.0)), _LEAST_SPLIT * total)
    return (total + split) / 2, 2 * min(product, (total**2 - split**2) / 4) / (total + split)


@dataclass(frozen=True, slots=True)
class Plant:
    """gain (1 + lead s) exp(-dead_time s) / (s^integrators (1 + lag s) ...), with a factor for each of `lags`.

    The lags differ from one another. A plant that rings has just one complex pair of them, and a plant with a lead has
    at least two lags and integrators together.
    """

    dead_time: float
    lags: tuple[complex, ...] = ()
    integrators: int = 0
    gain: float = 1.0
    lead: float = 0.0
    direct: float = 0.0
    """For a measured load: the share of it that shows in y in the same sample, beside the rest of the response."""

    @property
    def integrating(self) -> bool:
        """Whether y never settles after a step."""
        return self.integrators > 0

    @property
    def rings(self) -> bool:
        """Whether the lags are a complex pair."""
        return bool(self.lags and self.lags[0].imag)

    @property
    def lag_sum(self) -> float:
        """The lags together."""
        return float(sum(lag.real for lag in self.lags))

    @property
    def natural_time(self) -> float:
        """One over the natural frequency, in radians, of a plant that rings."""
        return abs(self.lags[0])

    @property
    def damping_ratio(self) -> float:
        """Of a plant that rings."""
        return self.lags[0].real / self.natural_time

    @property
    def lag_time(self) -> float:
        """About how long y takes to move, once the dead time is over."""
        return max(self.lag_sum, self.natural_time) if self.rings else self.lag_sum

    @property
    def response_time(self) -> float:
        """The dead time and the lags together."""
        return self.dead_time + self.lag_time

    @property
    def quick_time(self) -> float:
        """As `response_time`, but without a slow lag that lies beside a quicker one, and so comes with a lead."""
        beside = self.lead > 0 and len(self.time_constants) > 1
        return self.response_time - (self.time_constants[0] if beside else 0.0)

    @property
    def time_constants(self) -> list[float]:
        """The real lags, longest first."""
        return [] if self.rings else sorted((float(lag.real) for lag in self.lags), reverse=True)

    @property
    def unit(self) -> "Plant":
        """The lags and the dead time alone."""
        return Plant(self.dead_time, self.lags, self.integrators)

    def sooner(self, time: float) -> "Plant":
        """The same plant with so much less dead time."""
        return Plant(self.dead_time - time, self.lags, self.integrators, self.gain, self.lead, self.direct)

    @property
    def numerator(self) -> list[float]:
        """From the highest power of s."""
        return [self.gain * self.lead, self.gain] if self.lead else [self.gain]

    @property
    def denominator(self) -> list[float]:
        """From the highest power of s."""
        factors = np.atleast_1d(np.poly([-lag for lag in self.lags])).real[::-1]
        return [*factors.tolist(), *[0.0] * self.integrators]

    def in_units_of(self, step: float) -> Self:
        """The same plant on a clock whose unit is `step` of the present ones."""
        return replace(
            self,
            dead_time=self.dead_time / step,
            lags=tuple(lag / step for lag in self.lags),
            lead=self.lead / step,
            gain=self.gain * step**self.integrators,
        )

    def frequency_response(self, radians: Floats) -> NDArray[np.complex128]:
        """The response to sines."""
        s = 1j * radians
        return np.asarray(np.polyval(self.numerator, s) / np.polyval(self.denominator, s) * np.exp(-s * self.dead_time))

    def decays(self, time: Floats) -> list[Floats]:
        """The ways in which the lags forget where they started."""
        if self.rings:
            swing = np.exp(-time / self.lags[0])
            return [swing.real, swing.imag]
        return [np.exp(-time / lag.real) for lag in self.lags]

    def step_response(self, time: Floats) -> Floats:
        """y at these times after a unit step of u."""
        time = np.maximum(time - self.dead_time, 0.0)
        total = np.zeros(time.shape)
        for lag, share in self._fractions():
            total -= (share * (1 - self.lead / lag) * np.expm1(-time / lag)).real
        if self.integrators == 1:
            total += time
        elif self.integrators == 2:
            total += time**2 / 2 + (self.lead - self.lag_sum) * time
        return self.gain * total + self.direct

    def unit_responses(self, u: Floats, with_slope: bool = False) -> list[Floats]:
        """The response from rest to u, along its last axis, with no gain and no lead; and its slope, which a lead
        multiplies. The dead time must be above -1."""
        delay = math.floor(self.dead_time) + 1
        early = delay - self.dead_time  # how long u has acted when it first shows
        level, slope = np.zeros(u.shape), np.zeros(u.shape if with_slope else 0)
        shown, u = np.s_[..., delay:], u[..., : max(u.shape[-1] - delay, 0)]
        if not u.size:
            return [level, slope][: 1 + with_slope]
        for lag, share in self._fractions():
            first, whole = -np.expm1(np.array([-early / lag, -1 / lag]))
            part = lfilter(np.array([share * first, share * (whole - first)]), np.array([1.0, whole - 1]), u)
            level[shown] += part.real
            if with_slope:
                slope[shown] -= (part / lag).real
        if self.integrators:
            summed = np.cumsum(u, axis=-1)
            once = summed - (1 - early) * u
            if self.integrators == 1:
                level[shown] += once
            else:
                twice = np.cumsum(summed, axis=-1) + (early - 1.5) * summed + (1 - early) ** 2 / 2 * u
                level[shown] += twice - self.lag_sum * once
                if with_slope:
                    slope[shown] += once
        return [level, slope][: 1 + with_slope]

    def respond(self, u: Floats) -> Floats:
        """The response from rest to u, along its last axis."""
        level, *slope = self.unit_responses(u, with_slope=bool(self.lead))
        total = self.gain * (level + self.lead * slope[0] if slope else level)
        return total + self.direct * u if self.direct else total

    def _fractions(self) -> list[tuple[Any, Any]]:
        """Each lag, and its share of the response with no lead. One of a complex pair stands for both."""
        found, rings = [], self.rings
        for index, lag in enumerate(self.lags[:1] if rings else self.lags):
            share = (-lag) ** self.integrators * (2 if rings else 1)
            for other in self.lags[:index] + self.lags[index + 1 :]:
                share /= 1 - other / lag
            found.append((lag, share) if rings else (lag.real, share.real))
        return found
