"""Read the settings of the controller in a log, from how u answers y while the loop is in automatic.

    u = constant + ramp - kp (y + sum of y / ti + td * filtered change of y)

The setpoint is constant nearly all the time, and then only adds to the constant and the ramp. So the law is fitted to
short pieces, each with a constant and a ramp of its own, and those that it doesn't suit are left out: the setpoint's
moves, spells in manual or at a limit. A logged setpoint that never rests joins the law.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ...record import Floats
from .. import tuning
from ..findings import Finding
from ..results import Controller, Process
from .rings import SETPOINT, Stretch, U, Y

_PIECE, _FEWEST_PIECES, _MOST_ROWS = 48, 4, 4096
_SOUND = 0.3
"""The law must hold in this share of the pieces."""
_LEFT = 0.1
"""A law may leave this share of u's variance within the pieces. More means a log too slow or too coarse for it."""
_ERROR = 0.03
"""The largest standard error of kp and ti, as a share."""
_FILTERS = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96)
"""The poles that are tried for the derivative's filter."""
_SOME_DERIVATIVE = 0.8
"""A derivative with any of those filters leaves at most this share of the error when a middling one stands in."""


class Law(NamedTuple):
    """Settings, with times in samples."""

    kp: float
    ti: float
    td: float
    error: float
    """The larger relative error of kp and ti."""
    left: float
    """The share of u's variance that it doesn't explain."""


def find(stretches: Iterable[Stretch]) -> Law | None:
    """The law that one of these stretches, at its own scale, shows best. None if none shows it well."""
    sound = []
    for stretch in stretches:
        law = _best(stretch.rows(max(len(stretch) - _MOST_ROWS, 0)))
        if law and law.left < _LEFT and law.error < _ERROR:
            sound.append(law)
            if law.error + law.left < _ERROR / 3:  # no other scale could do noticeably better
                break
    return min(sound, key=lambda law: law.error + law.left, default=None)


def added(finding: Finding, law: Law | None) -> Process:
    """The result with these settings, and how robust they are on its plant."""
    process, peak = finding.process, math.inf
    if law is None:
        return process
    if finding.plant is not None and process.grade != "none":
        peak = tuning.max_sensitivity(finding.plant, tuning.Pid(law.kp, law.ti, law.td, law.ti))
    unit = process.sample_period or 1
    found = Controller(kp=law.kp, ti=law.ti * unit, td=law.td * unit, max_sensitivity=peak if peak < math.inf else None)
    return process.model_copy(update={"controller": found})


def law_of(found: Controller | None, period: float | None) -> Law | None:
    """The law behind settings that `added` reported."""
    if found is None or found.ti is None:
        return None
    return Law(found.kp, found.ti / (period or 1), found.td / (period or 1), 0.0, 0.0)


def _best(stretch: Stretch) -> Law | None:
    u, y, setpoint = (stretch.filled(column) for column in (U, Y, SETPOINT))
    if len(u) <= _PIECE * _FEWEST_PIECES or math.isnan(u[0] + y[0]) or not np.ptp(u) or not np.ptp(y):
        return None
    y, is_led = y - y[0], np.mean(np.diff(setpoint) ** 2 > 0) > 0.1
    error = y - (setpoint - setpoint[0] if is_led else 0)
    # A sum of means runs half a row ahead of the mean of a sum.
    total = np.cumsum(error) - error * (stretch.step - 1) / (2 * stretch.step)
    table = np.array([u, y, total, *([setpoint] if is_led else [])])
    table[0, np.isnan(stretch.values[:, :SETPOINT]).any(axis=1)] = np.nan
    change = np.diff(y, prepend=0.0)

    def fitted(late: int, pole: float | None) -> Law | None:
        rows = table if pole is None else np.vstack([table, lfilter([1 - pole], [1, -pole], change)])
        return _fit(
            np.vstack([rows[0, late:], rows[1:, : len(u) - late]]), stretch.step, has_derivative=pole is not None
        )

    def best_of(laws: Iterable[Law | None]) -> Law | None:
        return min(filter(None, laws), key=lambda law: law.left, default=None)

    lates = (0, 1) if stretch.step == 1 else (0,)  # u may come from the y of the sample before
    plain = best_of(fitted(late, None) for late in lates)
    if plain and plain.left < 1e-4:
        return plain
    rough = best_of(fitted(late, _FILTERS[2]) for late in lates)
    if rough is None or (plain and rough.left > _SOME_DERIVATIVE * plain.left):
        return plain
    full = best_of(fitted(late, pole) for late in lates for pole in _FILTERS)
    return full if full and full.td > 0 and (plain is None or full.left < plain.left / 2) else plain


def _fit(table: Floats, step: int, *, has_derivative: bool) -> Law | None:
    """The first row is u, and the others are the law's terms."""
    pieces = table[:, table.shape[1] % _PIECE :].reshape(len(table), -1, _PIECE).swapaxes(0, 1)
    moving = np.mean(np.diff(pieces[:, 0]) != 0, axis=1) > 0.5
    pieces = pieces[moving & np.isfinite(pieces).all(axis=(1, 2))]
    if len(pieces) < _FEWEST_PIECES:
        return None
    ramp = np.arange(_PIECE) - (_PIECE - 1) / 2
    pieces = pieces - pieces.mean(axis=2, keepdims=True)
    pieces -= (pieces @ ramp / (ramp @ ramp))[..., None] * ramp
    if not (sizes := np.sqrt(np.median((pieces**2).sum(axis=2), axis=0))).all():
        return None
    pieces /= sizes[:, None]
    moments = pieces @ pieces.swapaxes(1, 2)
    # The quiet pieces come first, since a move of the setpoint would outweigh them all.
    kept = moments[:, 0, 0] <= np.quantile(moments[:, 0, 0], _SOUND)
    for _ in range(6):
        total = moments[kept].sum(axis=0)
        inverse = np.linalg.pinv(total[1:, 1:], hermitian=True)
        weights = np.append(-1.0, inverse @ total[1:, 0])
        left = np.abs(moments @ weights @ weights)
        used, kept = kept, left <= 4 * np.quantile(left, _SOUND) + 1e-12
    # Each piece counts once, however its errors run together.
    pulls = (moments[used] @ weights)[:, 1:] @ inverse
    errors = np.sqrt((pulls**2).sum(axis=0))
    gains = -weights[1:] * sizes[0] / sizes[1:]
    if gains[0] * gains[1] <= 0 or np.count_nonzero(used) < _FEWEST_PIECES:
        return None
    error = math.hypot(errors[0] / weights[1], errors[1] / weights[2])
    td = step * gains[-1] / gains[0] if has_derivative else 0.0
    return Law(
        float(gains[0]),
        float(step * gains[0] / gains[1]),
        float(td),
        error,
        float(np.median((left / moments[:, 0, 0])[used])),
    )
