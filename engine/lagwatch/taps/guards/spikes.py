"""Leave out a y that is far from the model's prediction. The gate has already caught those that need no model."""

import math

from ...runtime.fields import RunFields, Scalars, State
from ...runtime.jit import inner
from ..core.lattice import pass_row
from ..intake import outliers
from ..intake.past import shift_output
from . import changes

_OUTLIER = 36.0
"""A squared error of this many variances is a spike. Gaussian noise gives one in 500 million rows."""
_SCREEN = 3
"""The exact test costs a pass through the lattice. It is skipped where the last refresh's taps leave an error this
many times below the limit."""
FAMILIAR = 0.05
"""Below this conversion factor, a row is too unlike those before it for its error to say anything."""
_LONGEST_STREAK = 4
"""A fifth spike in a row raises the alarm. Where the watch can't judge, nothing would end them, so they are data."""


class OfRun(RunFields):
    spike_streak = 0  # rows in a row that were spikes
    spike_removed = 0.0  # what was taken off the last block's y, or 0 if it was no spike


@inner
def reject(s: State, y: float, predicted: float, factor: float) -> float:
    """If the row is a spike, put the prediction in its place and return its normalised error. Otherwise return 0."""
    c, v = s.settings[0], s.variables[0]
    limit = _OUTLIER * changes.usual_error(c, v)
    if (y - predicted) ** 2 < limit / _SCREEN or v.alarmed or not v.y_responds:
        v.spike_streak = 0
        return 0.0
    error, conversion = pass_row(s, y, False)
    if conversion < FAMILIAR or not conversion * error * error > limit:
        v.spike_streak = 0
        return 0.0
    v.spike_streak += 1
    if v.spike_streak > _LONGEST_STREAK and not changes.is_telling(c, v):
        outliers.withdraw(v)
        return 0.0
    if v.spike_streak == 1 and not changes.is_telling(c, v):
        outliers.confirm(v)
    v.spike_removed = error / factor
    shift_output(s.y, 0, -v.spike_removed)
    outliers.count(v)
    return error * math.sqrt(conversion)


@inner
def restore_if_real(s: State, error: float, factor: float) -> bool:
    """Put the last spike back if this row's error shows that it lingers as the noise does. Return whether it does.

    It was then a real upset of the plant, not a bad reading, and belongs in y's past.
    """
    removed = s.variables[0].spike_removed
    lingers = abs(error + s.ar[1] * removed * factor) < abs(error)
    if lingers:
        shift_output(s.y, 1, removed)
    return bool(lingers)


@inner
def forget(v: Scalars) -> None:
    """Let the last spike go: only the row right after it can tell that it was real."""
    v.spike_removed = 0.0
