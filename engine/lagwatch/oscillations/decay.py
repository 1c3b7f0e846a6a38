"""Fit damped sines to a ringdown by generalised least squares, adding them while BIC improves.

    x(t) = c + sum over k of exp(-rate_k t) (a_k cos(angle_k t) + b_k sin(angle_k t)) + noise,   t in samples

The ambient noise rings through the same modes, so a plain fit, or a matrix pencil, is less precise and far too sure of
itself. Here the noise's covariance weighs the samples, and the errors come from the fit's curvature. A heavily damped
term stands for what doesn't ring, such as the sag of a frequency after a trip.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.optimize import leastsq

from ..runtime.fields import Floats

_EACH, _MOST_TERMS, _SAMPLES_A_PARAMETER = 4, 6, 3
_STARTS = (0.02, 0.12)
"""The damping ratios with which a new term may start."""
_FASTEST_GROWTH, _FASTEST_DECAY = 3.0, 2.0
"""Bounds on a rate: over the whole series, and in one sample."""
_EVALUATIONS = 30
_COVARIANCE_BINS = 4096


class Term(NamedTuple):
    """A damped sine, in radians and nepers a sample."""

    rate: float
    angle: float
    amplitude: float
    """At t = 0."""
    angle_std: float
    damping: float
    damping_std: float
    values: Floats

    @property
    def energy(self) -> float:
        """Its sum of squares."""
        return float(self.values @ self.values)


class Decay(NamedTuple):
    """The terms, and how well they fit."""

    terms: list[Term]
    misfit: float
    """The residual's power over what the noise alone would leave."""
    residual: Floats


def covariance_of(whitener: Floats, times: np.ndarray) -> Floats:
    """The covariance, at some times, of the noise that a filter whitens."""
    lags = np.fft.irfft(1 / np.abs(np.fft.rfft(whitener, _COVARIANCE_BINS)) ** 2)
    return np.asarray(toeplitz(lags[: times[-1] + 1])[np.ix_(times, times)])


class _Problem:
    """The parameters are c, and then each term's rate, angle, a and b."""

    def __init__(self, times: np.ndarray, values: Floats, covariance: Floats) -> None:
        self.times = times[:, None].astype(np.float64)
        self.weights = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(times)), lower=True)
        self.values = values

    def waves(self, rates: Floats, angles: Floats) -> np.ndarray:
        rates = np.clip(rates, -_FASTEST_GROWTH / self.times[-1, 0], _FASTEST_DECAY)
        return np.asarray(np.exp(self.times * (1j * angles - rates)))

    def terms(self, x: Floats) -> np.ndarray:
        """Each term as a column, whose real part is its value."""
        return np.asarray(self.waves(x[1::_EACH], x[2::_EACH]) * (x[3::_EACH] - 1j * x[4::_EACH]))

    def residual(self, x: Floats) -> Floats:
        return np.asarray(x[0] + self.terms(x).real.sum(axis=1) - self.values)

    def misfits(self, x: Floats) -> Floats:
        return np.asarray(self.weights @ self.residual(x))

    def jacobian(self, x: Floats) -> Floats:
        waves, timed = self.waves(x[1::_EACH], x[2::_EACH]), -self.times * self.terms(x)
        slopes = np.stack((timed.real, timed.imag, waves.real, waves.imag), axis=2).reshape(len(waves), -1)
        return np.asarray(self.weights @ np.hstack((np.ones((len(waves), 1)), slopes)))

    def refined(self, x: Floats) -> Floats:
        """The best parameters near some, whose weights are first solved for exactly."""
        is_weight = np.arange(len(x)) % _EACH % 3 == 0
        x = x.copy()
        x[is_weight] = np.linalg.lstsq(self.jacobian(x)[:, is_weight], self.weights @ self.values, rcond=None)[0]
        found = leastsq(self.misfits, x, Dfun=self.jacobian, full_output=True, ftol=1e-4, maxfev=_EVALUATIONS)[0]
        return np.asarray(found if np.isfinite(found).all() else x)


def fit_decay(times: np.ndarray, values: Floats, covariance: Floats) -> Decay:
    """Fit values at whole times from 0, in noise with a covariance. They are best scaled to about 1."""
    problem, count = _Problem(times, values, covariance), len(times)
    grid = np.pi * (np.arange(count * 3 // 4) + 0.5) / (count * 3 // 4)
    angles, rates = np.tile(grid, len(_STARTS)), np.outer(_STARTS, grid).ravel()
    waves = problem.waves(rates, angles)
    cosines, sines = (problem.weights @ np.ascontiguousarray(part) for part in (waves.real, waves.imag))
    norms = (cosines**2).sum(axis=0) + (sines**2).sum(axis=0)
    x = np.zeros(1)
    left = problem.misfits(x)
    while len(x) < _EACH * _MOST_TERMS and (len(x) + _EACH) * _SAMPLES_A_PARAMETER <= count:
        at = (((left @ cosines) ** 2 + (left @ sines) ** 2) / norms).argmax()
        larger = problem.refined(np.concatenate((x, [rates[at], angles[at], 0, 0])))
        its_left = problem.misfits(larger)
        # A misfit below the noise is no gain, or exact data would be given every term.
        gain = (left @ left - its_left @ its_left) / max(float(its_left @ its_left) / (count - len(larger)), 1)
        if not gain > _EACH * np.log(count):
            break
        x, left = larger, its_left
    misfit = float(left @ left) / (count - len(x))
    return Decay(_terms_of(problem, x, max(misfit, 1.0)), misfit, problem.residual(x))


def _terms_of(problem: _Problem, x: Floats, inflation: float) -> list[Term]:
    jacobian = problem.jacobian(x)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    scaled = jacobian / norms
    covariance = inflation * np.linalg.inv(scaled.T @ scaled + 1e-12 * np.eye(len(x))) / norms / norms[:, None]
    found = []
    for first, values in zip(range(1, len(x), _EACH), problem.terms(x).real.T, strict=True):
        rate, angle, a, b = x[first : first + _EACH].tolist()
        angle = (angle + np.pi) % (2 * np.pi) - np.pi
        radius, errors = max(float(np.hypot(rate, angle)), 1e-9), covariance[first : first + 2, first : first + 2]
        gradient = np.array([angle**2, -rate * angle]) / radius**3
        angle_std, damping_std = np.sqrt(np.abs([errors[1, 1], gradient @ errors @ gradient])).tolist()
        found.append(Term(rate, abs(angle), float(np.hypot(a, b)), angle_std, rate / radius, damping_std, values))
    return found
