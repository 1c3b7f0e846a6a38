"""Fit a floor and resonances to a periodogram by the Whittle likelihood, adding resonances while BIC improves.

    density(f) = a + b / f^c + sum over k of h (1 + s (r^2 - 1)) (2 z)^2 / ((1 - r^2)^2 + (2 z r)^2),   r = f / f_k

h is a resonance's height, z its damping ratio and f_k its natural frequency. Its skew s is free, so the same form fits
a position, a speed, and modes that share their drive. The parameters are ln a, ln b, c, and then ln h, ln f_k, ln z, s.
"""

from typing import NamedTuple

import numpy as np

from ..runtime.fields import Floats

_FLOOR, _EACH = 3, 4
_MOST_RESONANCES, _MOST_MISSES = 8, 2
_ITERATIONS, _SETTLED = 40, 0.005
"""The search ends once the log likelihood gains less than this, which moves a parameter by a tenth of its error."""
_LEAST_DAMPING, _MOST_DAMPING = 5e-4, 0.7
_WIDTHS = (0.005, 0.02, 0.06)
"""The damping ratios with which a new resonance may start."""
_PROMISE = 0.3
"""A start is tried only if its excess alone earns this share of BIC's penalty."""


class Peak(NamedTuple):
    """A peak of the spectrum, with errors."""

    natural: float
    damping: float
    natural_std: float
    damping_std: float
    prominence: float
    """Its height over that of everything else at its frequency."""
    power: float
    """Its share of the measured density, summed over the bins."""


class Fitted(NamedTuple):
    """Parameters, the density that they give, and the negative log likelihood."""

    parameters: Floats
    density: Floats
    cost: float
    information: Floats


def _density(parameters: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """The density, and its derivative by each parameter."""
    slopes = np.empty((len(parameters), len(frequency)))
    log_frequency = np.log(frequency)
    slopes[0] = np.exp(parameters[0])
    slopes[1] = np.exp(parameters[1] - parameters[2] * log_frequency)
    slopes[2] = -log_frequency * slopes[1]
    density = slopes[0] + slopes[1]
    for first in range(_FLOOR, len(parameters), _EACH):
        height, natural, damping = np.exp(parameters[first : first + 3])
        skew, square, width = parameters[first + 3], (frequency / natural) ** 2, 4 * damping**2
        below = (1 - square) ** 2 + width * square
        shape = height * width / below
        term = slopes[first] = shape * (1 + skew * (square - 1))
        slopes[first + 1] = -2 * square * (skew * shape - term * (width - 2 * (1 - square)) / below)
        slopes[first + 2] = 2 * term * (1 - width * square / below)
        slopes[first + 3] = shape * (square - 1)
        density = density + term
    return density, slopes


class Whittle:
    """The fit of one periodogram, in units that put its middle frequency and its median near 1."""

    def __init__(self, frequency: Floats, power: Floats) -> None:
        self._unit, self._scale = float(np.sqrt(frequency[0] * frequency[-1])), float(np.median(power))
        self._frequency, self._power = frequency / self._unit, power / self._scale
        self._penalty = _EACH * np.log(len(power)) / 2
        self.best = self._search()

    @property
    def density(self) -> Floats:
        """The fitted density."""
        return self.best.density * self._scale

    def resonances(self) -> list[Peak]:
        """Those that were found, by frequency."""
        parameters, found = self.best.parameters, []
        variances = np.diag(np.linalg.inv(self.best.information + 1e-6 * np.eye(len(parameters))))
        density, terms = _density(parameters, self._frequency)
        for first in range(_FLOOR, len(parameters), _EACH):
            height, natural, damping = np.exp(parameters[first : first + 3]).tolist()
            rest = float(_density(parameters, np.array([natural]))[0][0]) - height
            errors = np.sqrt(np.abs(variances[first + 1 : first + 3])).tolist()
            natural *= self._unit
            prominence = height / max(rest, 1e-6 * height)
            power = self._scale * float(self._power @ np.clip(terms[first] / density, 0, 1))
            found.append(Peak(natural, damping, natural * errors[0], damping * errors[1], prominence, power))
        return sorted(found)

    def _search(self) -> Fitted:
        lowest = float(np.log(np.median(self._power[-len(self._power) // 8 :]) + 1e-12))
        best, missed = self._refine(np.array([lowest - 0.5, -0.5, 2.0])), list[float]()
        while len(missed) < _MOST_MISSES and len(best.parameters) < _FLOOR + _EACH * _MOST_RESONANCES:
            if (start := self._next_start(best, missed)) is None:
                break
            larger = self._refine(np.concatenate((best.parameters, start)))
            if larger.cost < best.cost - self._penalty and _are_distinct(larger.parameters):
                best = larger
            else:
                missed.append(float(start[1]))
        return self._pruned(best)

    def _pruned(self, best: Fitted) -> Fitted:
        """An early resonance may only have stood in for the floor, or for two that came later."""
        for first in reversed(range(_FLOOR, len(best.parameters) - _EACH, _EACH)):
            height_variance = np.linalg.inv(best.information + 1e-6 * np.eye(len(best.parameters)))[first, first]
            if height_variance > 0.3**2 or best.parameters[first + 2] > np.log(0.2):
                smaller = self._refine(np.delete(best.parameters, range(first, first + _EACH)))
                best = smaller if smaller.cost < best.cost + self._penalty else best
        return best

    def _next_start(self, fitted: Fitted, missed: list[float]) -> Floats | None:
        """The place and the width at which the periodogram most exceeds the fit."""
        frequency, ratio = self._frequency, self._power / fitted.density
        places, bin_width = np.arange(len(ratio)), frequency[1] - frequency[0]
        sums, best, start = np.concatenate(([0], np.cumsum(ratio))), _PROMISE * self._penalty, None
        for damping in _WIDTHS:
            half = np.maximum(damping * frequency / bin_width, 1).astype(int)
            low, high = np.maximum(places - half, 0), np.minimum(places + half + 1, len(ratio))
            mean = np.maximum((sums[high] - sums[low]) / (high - low), 1)
            gain = (high - low) * (mean - 1 - np.log(mean))
            for other in missed:
                gain[np.abs(np.log(frequency) - other) < 0.1] = 0
            if gain[at := int(gain.argmax())] > best:
                best, height = gain[at], fitted.density[at] * (mean[at] - 1)
                start = np.append(np.log([height, frequency[at], max(damping, bin_width / frequency[at])]), 0.5)
        return start

    def _evaluate(self, parameters: Floats) -> tuple[Fitted, Floats]:
        density, slopes = _density(parameters, self._frequency)
        if not density.min() > 0:
            return Fitted(parameters, density, np.inf, np.eye(len(parameters))), np.zeros(len(parameters))
        ratio, slopes = self._power / density, slopes / density
        cost = float(np.sum(np.log(density) + ratio))
        return Fitted(parameters, density, cost, slopes @ slopes.T), slopes @ (ratio - 1)

    def _refine(self, parameters: Floats) -> Fitted:
        """Fisher scoring, with Levenberg's brake. The expected Hessian comes free, and gives the errors too."""
        count = (len(parameters) - _FLOOR) // _EACH
        low = np.array([-60, -60, -4, *[-60, np.log(0.7 * self._frequency[0]), np.log(_LEAST_DAMPING), -30] * count])
        high = np.array([60, 60, 8, *[60, np.log(1.3 * self._frequency[-1]), np.log(_MOST_DAMPING), 30] * count])
        (best, score), brake = self._evaluate(parameters), 1.0
        if best.cost == np.inf:  # a skew leaned on a resonance that has been taken out
            best, score = self._evaluate(
                np.where(np.arange(len(low)) % _EACH == 2, np.clip(parameters, 0, 1), parameters)
            )
        for _ in range(_ITERATIONS):
            step = np.linalg.solve(best.information + brake * np.eye(len(low)), score)
            step /= max(1.0, np.abs(step).max() / 2)
            tried, its_score = self._evaluate(np.clip(best.parameters + step, low, high))
            if tried.cost < best.cost:
                gain, best, score, brake = best.cost - tried.cost, tried, its_score, max(brake / 5, 1e-2)
                if gain < _SETTLED:
                    break
            elif step @ score < _SETTLED:
                break
            else:
                brake = max(8 * brake, 1.0)
        return best


def _are_distinct(parameters: Floats) -> bool:
    """Two peaks within each other's width are one mode whose damping has changed, or a chance ripple on it."""
    natural, damping = parameters[_FLOOR + 1 :: _EACH], np.exp(parameters[_FLOOR + 2 :: _EACH])
    width = np.where(damping < 0.2, damping, 0)  # a broad hump is part of the floor
    is_near = np.abs(natural - natural[:, None]) < np.maximum(width, width[:, None]) * np.outer(width > 0, width > 0)
    return not np.triu(is_near, 1).any()
