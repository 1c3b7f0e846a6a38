"""Find the samples at which the setpoint or u leaps, as it does when somebody moves it."""

import numpy as np

from ...record import Floats

GROUP = 16
BEFORE, AFTER = 4 * GROUP, 6
"""The samples on either side against which a change is judged."""
_OVER_USUAL, _OVER_NEXT = 6.0, 3.0
"""The usual change of a noisy signal is about 1.8 of its standard deviations, so noise alone never makes a jump."""


def threshold(changes: Floats) -> float:
    """The least jump after `BEFORE` changes. It goes by the calmer half, so that an earlier jump hides no later one."""
    return _OVER_USUAL * float(np.sort(changes.reshape(-1, GROUP).max(axis=1))[1])


def changes_of(values: Floats, *, is_start: bool) -> Floats:
    """How far each value is from the one before, after `BEFORE` stand-ins for the time before the first."""
    changes = np.zeros(BEFORE + len(values))
    np.abs(values[1:] - values[:-1], out=changes[BEFORE + 1 :])
    if is_start:
        changes[: BEFORE + 1] = 2 * np.median(changes[BEFORE:])
    return np.nan_to_num(changes, copy=False)


def find(changes: Floats, start: int) -> list[int]:
    """The rows of the jumps, from row `start` to `AFTER` rows before the end."""
    later = changes[BEFORE + start : len(changes) - AFTER]
    if not later.any():
        return []
    # Most rows fail against one change from each group before them, which is quicker to see.
    nearest = np.sort([changes[BEFORE + start - back : len(changes) - AFTER - back] for back in (1, 17, 33, 49)], 0)[1]
    rows = start + np.flatnonzero(later > _OVER_USUAL * nearest)
    if not len(rows):
        return []
    around = changes[rows[:, None] + np.arange(BEFORE + 1 + AFTER)]
    usual = np.sort(around[:, :BEFORE].reshape(len(rows), -1, GROUP).max(axis=2))[:, 1]
    # A controller that has just taken over makes small changes after a long calm.
    usual = np.maximum(usual, np.sort(around[:, BEFORE - 8 : BEFORE])[:, 4])
    following = np.sort(around[:, -AFTER:])[:, -2]  # the largest may be the end of a pulse
    return list(rows[around[:, BEFORE] > np.maximum(_OVER_USUAL * usual, _OVER_NEXT * following)].tolist())


def is_held(values: Floats) -> bool:
    """Whether a signal stands exactly still, as u does in manual and at a limit."""
    return bool(values.min() == values.max())


def is_stepped(values: Floats) -> bool:
    """Whether a signal stands still nearly all the time, and moves in a few steps that are large beside its range."""
    changes = np.abs(values[1:] - values[:-1])
    clear = changes > 0.1 * (values.max() - values.min())
    return bool(np.mean(changes > 0) < 0.3 and changes[clear].sum() > 0.7 * changes.sum())
