"""Oscillation modes: damped sines fitted to the data, their number chosen by BIC.

For each order, the eigensystem realisation algorithm finds poles in the smooth taps. They start a least-squares fit of
decaying exponentials to the rows themselves, through the Gram matrix, and that fit's curvature gives the standard
errors.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hankel, solve_triangular, toeplitz
from scipy.optimize import leastsq

from ...results import Delay, Mode
from ...runtime import linalg
from ...runtime.fields import Floats, P
from ..core.least_squares import LeastSquares

_FREE_TAPS = 2
"""A fractional delay and block averaging distort the first taps, so they are left free."""
_HIGHEST_ORDER, _FRUITLESS_ORDERS = 16, 4
"""The search ends at eight modes, or once two more pairs of poles have not paid for themselves."""
_FEWEST_TAPS, _MOST_HANKEL_ROWS = 8, 96
"""Fewer taps can't show a ring. More rows in the Hankel matrix would only slow the search for a start."""
_MOST_DAMPED = 0.7
"""A pair of poles with more damping than this has no resonance peak, and can't be told from two real poles."""
_LEAST_SHARE = 1e-3
"""A term with under this share of the response's energy patches the others' misfit, and is no mode."""
_DAMPING_DEVIATIONS, _FREQUENCY_DEVIATIONS = 3, 5
"""A mode's damping is this many standard errors below _MOST_DAMPED, and its frequency so many above zero."""
_LEAST_DAMPING, _SURE_DAMPING = -0.005, 0.01
"""A swell that grows faster than the first is fitted noise. So is one whose damping is known neither to the second nor
to half of itself."""
_LEAST_NOISE = 1e-6
"""The least share of y's power that is taken as noise. Beyond 60 dB, rounding and the ridge would pass for modes."""
_MISFIT_DEVIATIONS, _MISFIT_SHARE = 6, 0.02
"""A response whose misfit is beyond both chance and this share is no sum of exponentials, as a pair of echoes isn't."""


class _Exponentials:
    """Taps as a sum of terms exp(-rate t) (a cos(angle t) + b sin(angle t)). A real pole keeps its angle, 0 or pi.

    The parameters are every rate, every a, then the angle and the b of each pair.
    """

    def __init__(self, design: Floats, target: Floats, poles: NDArray[np.complex128]) -> None:
        self.design, self.target = design, target
        self.time = np.arange(design.shape[1], dtype=np.float64)[:, None]
        self.pairs, self.angles, self.terms = np.flatnonzero(poles.imag > 0), np.abs(np.angle(poles)), len(poles)
        rates = -np.log(np.clip(np.abs(poles), 0.05, 1.0))
        blank = np.zeros(len(self.pairs))
        self.start = np.concatenate([rates, np.zeros(self.terms), self.angles[self.pairs], blank])
        linear = np.r_[self.terms : 2 * self.terms, len(self.start) - len(blank) : len(self.start)]
        self.start[linear] = np.linalg.lstsq(self.jacobian(self.start)[:, linear], target, rcond=None)[0]

    def parts(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each term's damped cosine and sine, and their weights."""
        terms, pairs = self.terms, self.pairs
        angles, b = self.angles.copy(), np.zeros(terms)
        angles[pairs], b[pairs] = x[2 * terms : 2 * terms + len(pairs)], x[2 * terms + len(pairs) :]
        waves = np.exp(self.time * (1j * angles - np.clip(x[:terms], -10 / len(self.time), 50)))
        return waves.real, waves.imag, x[terms : 2 * terms], b

    def residual(self, x: Floats) -> Floats:
        cosines, sines, a, b = self.parts(x)
        return np.asarray(self.design @ (cosines @ a + sines @ b) - self.target)

    def jacobian(self, x: Floats) -> Floats:
        cosines, sines, a, b = self.parts(x)
        by_rate, by_angle = -self.time * (cosines * a + sines * b), self.time * (cosines * b - sines * a)
        return np.asarray(self.design @ np.hstack([by_rate, cosines, by_angle[:, self.pairs], sines[:, self.pairs]]))


@dataclass(frozen=True)
class _Candidate:
    shape: _Exponentials
    x: Floats
    misfit: float
    score: float


def _project(fit: LeastSquares, unit: float, onset: int) -> tuple[Floats, Floats]:
    """A triangular system whose squared residual is the data's chi-square, for the taps after the free ones.

    The filtered response is matched lag by lag on the unfiltered input. Filtering a response that is cut off at the
    last lag would instead put a jump there, and the fit would raise the damping to shrink it.
    """
    scatter, first = fit.moments.scatter, onset + _FREE_TAPS
    first_y, lags = fit.moments.lags + P, fit.moments.lags + len(fit.ar) - 1
    filtering = np.tril(toeplitz(np.r_[fit.ar, np.zeros(lags - len(fit.ar))]))
    gram = filtering.T @ scatter[:lags, :lags] @ filtering
    cross = filtering.T @ scatter[:lags, first_y : first_y + len(fit.ar)] @ fit.ar
    # The factor of the whole Gram matrix leaves every earlier tap free, at little cost in precision.
    lower, _ = linalg.factor(gram, fit.ridge)
    design = lower[first:, first:].T / math.sqrt(fit.level)
    return design, solve_triangular(lower, cross, lower=True)[first:] / math.sqrt(unit)


def _best_candidate(design: Floats, target: Floats, taps: Floats, penalty: float) -> _Candidate | None:
    rows = min(len(taps) // 2, _MOST_HANKEL_ROWS)
    basis = np.linalg.svd(hankel(taps[:rows], taps[rows - 1 :]), full_matrices=False)[0]
    best, best_score, best_order = None, float(target @ target), 0
    for order in range(1, min(_HIGHEST_ORDER, rows - 1, len(taps) // 3) + 1):
        if order > best_order + _FRUITLESS_ORDERS:
            break
        poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1, :order], basis[1:, :order], rcond=None)[0])
        shape = _Exponentials(design, target, poles[poles.imag >= 0].astype(np.complex128))
        with np.errstate(over="ignore", invalid="ignore"):  # in a covariance that isn't used
            x = leastsq(shape.residual, shape.start, Dfun=shape.jacobian, full_output=True, ftol=1e-5, maxfev=40)[0]
        misfit = float(np.sum(shape.residual(x) ** 2))
        if (score := misfit + penalty * len(x)) < best_score:
            best, best_score, best_order = _Candidate(shape, x, misfit, score), score, order
            # Once only noise is left, no further term could pay its penalty.
            if misfit < len(target) - len(x) + penalty:
                break
    return best


def _noise_near(angle: float, residual: Floats, fitted: Floats) -> float:
    """The residual's power within three frequency bins of `angle`, where whitened noise would give 1.

    Ambient noise rings through the same modes, and the noise model flattens those peaks only in part. `fitted` has
    orthonormal columns that span what the fit has already taken out.
    """
    time = np.arange(len(residual))[:, None]
    phases = time * (angle + 2 * math.pi / len(residual) * np.arange(-3, 4))
    band = np.hstack([np.cos(phases), np.sin(phases)]) * math.sqrt(2 / len(residual))
    left = np.sum((band - fitted @ (fitted.T @ band)) ** 2)
    return float(np.sum((residual @ band) ** 2) / max(left, 1.0))


def _modes_of(best: _Candidate, inflation: float, lag_time: float) -> list[Mode]:
    shape, x = best.shape, best.x
    jacobian = shape.jacobian(x)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-150)
    scaled = jacobian / norms
    covariance = np.linalg.inv(scaled.T @ scaled + 1e-12 * np.eye(len(x))) / norms / norms[:, None]
    residual, fitted = shape.residual(x), np.linalg.qr(scaled)[0]
    cosines, sines, a, b = shape.parts(x)
    energies = np.sum((shape.design @ (cosines * a + sines * b)) ** 2, axis=0)
    modes = []
    for number, term in enumerate(shape.pairs):
        places = [int(term), 2 * shape.terms + number]
        rate, angle = x[places]
        angle = math.remainder(angle, 2 * math.pi)
        radius = math.hypot(rate, angle)
        errors = covariance[np.ix_(places, places)] * max(inflation, _noise_near(angle, residual, fitted))
        if radius == 0 or energies[term] < _LEAST_SHARE * float(shape.target @ shape.target):
            continue
        gradient = np.array([angle**2, -rate * angle]) / radius**3
        damping, damping_std = rate / radius, math.sqrt(max(0.0, gradient @ errors @ gradient))
        angle, angle_std = abs(angle), math.sqrt(max(0.0, errors[1, 1]))
        resonates = damping > _LEAST_DAMPING and damping + _DAMPING_DEVIATIONS * damping_std < _MOST_DAMPED
        is_sure = _FREQUENCY_DEVIATIONS * angle_std < angle and damping_std < max(_SURE_DAMPING, damping / 2)
        # To be seen ringing, it must swing through half a period within the lags, and outlast one lag.
        if resonates and is_sure and angle * len(shape.time) > math.pi and rate < 1:
            hertz = 1 / (2 * math.pi * lag_time)
            modes.append(
                Mode(
                    frequency_hz=angle * hertz,
                    damping_ratio=damping,
                    frequency_std=angle_std * hertz,
                    damping_std=damping_std,
                )
            )
    return sorted(modes, key=lambda mode: mode.frequency_hz)


def find_modes(fit: LeastSquares, unit: float, smooth: Floats, delay: Delay, lag_time: float) -> list[Mode]:
    """The plant's modes, by rising frequency. `unit` is the noise variance, and `lag_time` one lag's duration."""
    taps = smooth[delay.high + _FREE_TAPS :]
    if len(taps) < _FEWEST_TAPS or not taps.any() or not fit.level:
        return []
    design, target = _project(fit, max(unit, _LEAST_NOISE * fit.total / fit.moments.rows), delay.high)
    best = _best_candidate(design, target, taps / np.abs(taps).max(), math.log(fit.moments.rows) + 2)
    if best is None:
        return []
    spare = len(target) - len(best.x)
    if best.misfit - spare > max(_MISFIT_DEVIATIONS * math.sqrt(2 * spare), _MISFIT_SHARE * float(target @ target)):
        return []
    return _modes_of(best, max(1.0, best.misfit / spare), lag_time)
