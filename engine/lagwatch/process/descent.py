"""Least squares over a few bounded parameters, by Gauss-Newton steps within a trust region.

A process model takes some twenty searches of three or four steps each. SciPy's `least_squares` spends as long on its
own bookkeeping as on such a search, and takes a last derivative that nobody uses.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dsyev

from .plant import Floats

_MOST_STEPS = 25
_APPROACH = 0.9
"""A step goes at most this share of the way to a bound. On a bound a form becomes a simpler one, and would stay so."""
_LEAST_STEP = 1e-4
_DAMPINGS = np.append(1e-14, np.geomspace(1e-10, 1e6, 97))[:, None]
"""As shares of the largest curvature."""


def descend(
    errors: Callable[[Floats], Floats], slopes: Callable[[Floats], Floats], low: Floats, high: Floats, least_gain: float
) -> Floats:
    """The parameters near zero that give the least sum of squared errors. A change of 1 in each should be noticeable.

    Args:
        slopes: The errors' derivatives, with a row for each parameter.
        least_gain: The search ends when a step would lower the sum by less than this share.
    """
    at, radius = np.zeros(len(low)), math.sqrt(len(low))
    left, curvature = errors(at), None
    for _ in range(_MOST_STEPS):
        if curvature is None:
            rows = slopes(at)
            gradient, curvature, cost = rows @ left, rows @ rows.T, float(left @ left)
        step = _step(gradient, curvature, radius, _APPROACH * (low - at), _APPROACH * (high - at))
        promised, length = -float(step @ (2 * gradient + curvature @ step)), math.sqrt(step @ step)
        if not length > _LEAST_STEP or 0 <= promised < least_gain * cost * min(length, 1):
            break
        tried = errors(at + step)
        gained = cost - float(tried @ tried)
        if not gained > abs(promised) / 4:
            radius = length / 4
        elif gained > 0.75 * promised:
            radius = max(radius, 2 * length)
        if gained > 0:
            at, left, curvature = at + step, tried, None
            if promised / 4 < gained < least_gain * cost:
                break
    return at


def _step(gradient: Floats, curvature: Floats, radius: float, low: Floats, high: Floats) -> Floats:
    """The best step within the radius. A parameter that would pass its bound stops there, and the others adapt."""
    if not math.isfinite(curvature.sum()):
        return np.zeros(len(low))
    step, free = _damped(gradient, curvature, radius), np.ones(len(low), dtype=bool)
    while (beyond := free & ((step < low) | (step > high))).any():
        step, free = np.minimum(np.maximum(step, low), high), free & ~beyond
        if free.any():
            step[free] = 0.0
            step[free] = _damped((gradient + curvature @ step)[free], curvature[free][:, free], radius)
    return step


def _damped(gradient: Floats, curvature: Floats, radius: float) -> Floats:
    """The least damped step that stays within the radius."""
    sizes, axes, _ = dsyev(curvature)  # NumPy's `eigh` takes several times as long for these sizes
    steps = -(gradient @ axes) / (np.maximum(sizes, 0) + _DAMPINGS * (sizes[-1] + 1e-100))
    within = np.vecdot(steps, steps) <= radius**2
    return np.asarray(axes @ steps[least]) if within[least := within.argmax()] else np.zeros(len(sizes))
