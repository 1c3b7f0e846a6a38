"""Look for a PI or PID controller's law in the rings: u follows y at once, and keeps moving while y is off its mark.

The change in u is regressed on the latest changes in y, on its own last change, and on the levels of y and of u. An
integral action gives a weight to the level of y and none to that of u. A plant's inverse has both, unless its gain is
zero. The rows that fit worst are left out, since a setpoint's moves are in those. Rounding hides the law at fine
scales, and a fast integral action hides it at coarse ones, so every scale is tried.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.fields import Floats
from ..intake.recent import Scale
from .regression import Regression, complete_rows, lagged

_CHANGES = 4
"""The changes of y in the fit: enough for a derivative action and a controller that acts a sample late."""
_FEWEST_ROWS, _MOST_ROWS = 36, 400
"""Four rows for each weight at least. Beyond the most, the next scale says more than further rows do."""
_KEPT = 0.9
"""The share of the rows that is kept."""
_TIGHT = 0.9
"""The share of u's changes that a law explains. It was over 0.96 in the measured loops that passed for plants."""
_CLEAR_INTEGRAL = 6.0
"""The standard errors by which the weight of y's level stands clear of zero."""
_MOST_LEAK = 0.1
"""The steady gain from u to y that the fit implies, as a share of the prompt one. For a controller it is zero."""
_SETPOINT_JUMP = 12.0
"""A change of u this many deviations off the law is a move of the setpoint, or of an operator's hand."""


@dataclass(frozen=True)
class LawAtScale:
    """How u follows y at one scale."""

    slope: float
    """The change in u for a change in y, at once. The plant's gain has the other sign."""
    is_tight: bool
    """Whether y fixes u."""
    integrates: bool
    """Whether it does so as a controller with integral action."""
    setpoint_moves: bool


def _median(values: Floats) -> float:
    """On a ring's few values, NumPy's own is several times slower."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def law_at(scale: Scale) -> LawAtScale | None:
    """None where the scale has too few rows."""
    u, y = lagged(scale.u[-_MOST_ROWS:], _CHANGES + 1), lagged(scale.y[-_MOST_ROWS:], _CHANGES + 1)
    if len(u) < _FEWEST_ROWS:
        return None
    du, dy = u[:, :2] - u[:, 1:3], y[:, :-1] - y[:, 1:]
    table = complete_rows(dy, du[:, 1], (y[:, 0] + y[:, 1]) / 2, (u[:, 0] + u[:, 1]) / 2, du[:, 0])
    if len(table) < _FEWEST_ROWS:
        return None
    # A setpoint's jump would pull the first fit off, so that starts without the largest changes of u.
    misses, kept = np.abs(table[:, -1]), int(_KEPT * len(table))
    for _ in range(2):
        fit = Regression.of(table[np.argpartition(misses, kept)[:kept]])
        misses = table[:, -1] - table[:, :-1] @ fit.weights
        misses = np.abs(misses - _median(misses))
    *changes, _, level, leak = fit.weights
    slope, is_tight = float(changes[0] + changes[1]), fit.explained > _TIGHT
    is_clear = level * np.sign(slope) > _CLEAR_INTEGRAL * fit.errors[-2]
    integrates = bool(is_tight and is_clear and abs(leak * slope) < _MOST_LEAK * abs(level))
    usual = max(1.5 * _median(misses), float(table[:, -1].std()) / _SETPOINT_JUMP)
    return LawAtScale(slope, is_tight, integrates, bool(misses.max() > _SETPOINT_JUMP * usual))
