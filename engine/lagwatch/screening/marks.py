"""Find the logger's faults that show without a model: sentinels, spikes and frozen stretches."""

import numpy as np
import scipy  # which imports its filters when they are first used
from numpy.typing import NDArray

from . import sentinels

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_FAR = 10.0
"""A value is far if it lies this many times the range of the others beyond them."""
_SPIKE_WINDOW = 15
"""A running median over this many samples removes spikes of up to seven. Longer faults mostly count as frozen."""
_SPIKE_SIGMAS = 6.0
_SHORTEST_FREEZE = 8
_NEIGHBOURS, _MOST_NEIGHBOURS = 12, 200
_MOST_FREEZES = 200
_MAD_TO_SIGMA = 1.4826


def stretches(mask: Mask) -> NDArray[np.intp]:
    """Rows of (start, end) for each run of True, the end excluded."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def held(values: Floats) -> Floats:
    """Fill each missing value with the one before it, and those at the start with the first."""
    known = np.isfinite(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))]


def resolution(values: Floats) -> float:
    """The least step between two values, which is one count of a signal that is rounded."""
    levels = np.unique(values[np.isfinite(values)])
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0


def codes(values: Floats) -> Mask:
    """Mark the well-known sentinels, where they lie well outside the other values."""
    sizes = np.abs(values)
    coded = np.isin(sizes, sentinels.NINES + sentinels.INTEGER_LIMITS)
    if (huge := sizes >= sentinels.HUGE).any() and (sizes < sentinels.HUGE / _FAR**3).any():  # or it is only a unit
        coded |= huge
    for start, end in stretches(np.isin(sizes, sentinels.SHORT_NINES)).tolist():
        coded[start:end] = end - start <= sentinels.MOMENT
    others = values[np.isfinite(values) & ~coded]
    if not coded.any() or not len(others) or not (span := np.ptp(others)):
        return np.asarray(coded & (values < 0))  # beside one other level, 999 or 65535 may be the top of a step
    return np.asarray(coded & ((values < others.min() - span) | (values > others.max() + span)))


def far_values(values: Floats) -> Mask:
    """Mark a few distinct values, such as an unknown sentinel, that lie far outside all the rest."""
    levels = np.unique(values[np.isfinite(values)])
    most = min(4, len(levels) - 2)
    for count in range(most, 0, -1):
        for below in range(count + 1):
            kept = levels[below : len(levels) - count + below]
            reach = _FAR * (kept[-1] - kept[0])
            if np.count_nonzero((levels < kept[0] - reach) | (levels > kept[-1] + reach)) == count:
                far = (values < kept[0]) | (values > kept[-1])
                if 2 * np.count_nonzero(far) < np.count_nonzero(np.isfinite(values)):
                    return np.asarray(far)
    return np.zeros(len(values), bool)


def tall_spikes(values: Floats) -> Mask:
    """Mark brief excursions that leave the range of the lasting values by more than half its width."""
    known = np.isfinite(values)
    marks = np.zeros(len(values), bool)
    if np.count_nonzero(known) > 2 * _SPIKE_WINDOW:
        lasting = scipy.ndimage.median_filter(values[known], _SPIKE_WINDOW, mode="mirror")
        if span := np.ptp(lasting):
            marks[known] = (values[known] < lasting.min() - span / 2) | (values[known] > lasting.max() + span / 2)
    return marks


def residual_spikes(residual: Floats, least: Floats) -> Mask:
    """Mark the errors that stand out from their neighbours by more than the noise can, and by more than `least`."""
    known = np.isfinite(residual)
    marks = np.zeros(len(residual), bool)
    if np.count_nonzero(known) > 2 * _SPIKE_WINDOW:
        errors = residual[known]
        sigma = _MAD_TO_SIGMA * np.median(np.abs(np.diff(errors))) / np.sqrt(2)
        excess = np.abs(errors - scipy.ndimage.median_filter(errors, _SPIKE_WINDOW, mode="mirror"))
        marks[known] = excess > np.maximum(_SPIKE_SIGMAS * sigma, least[known])
    return marks


def frozen(y: Floats) -> Mask:
    """Mark the stretches in which y repeats one value although it can't have been still.

    A coarse or noise-free signal repeats itself too. So a stretch counts only if y is restless beside it, or leaves it
    with a jump that it doesn't follow up.
    """
    marks = np.zeros(len(y), bool)
    repeats = stretches(y[1:] == y[:-1])
    lengths, count = repeats[:, 1] - repeats[:, 0], resolution(y)
    for index in np.argsort(-lengths)[:_MOST_FREEZES]:
        (start, last), length = repeats[index], lengths[index]
        if length < _SHORTEST_FREEZE:
            break
        reach = min(max(length, _NEIGHBOURS), _MOST_NEIGHBOURS)
        before, after = np.diff(y[max(start - reach, 0) : start + 1]), np.diff(y[last : last + reach + 1])
        if any(_is_restless(moves, length, count) for moves in (before, after)) or _is_catching_up(after[:_NEIGHBOURS]):
            marks[start + 1 : last + 1] = True
    return marks


def pegged(y: Floats) -> Mask:
    """Mark where a noisy y sits at the end of its sensor's range. What dips back from there is noise, and goes too."""
    marks = np.zeros(len(y), bool)
    levels, counts = np.unique(y[np.isfinite(y)], return_counts=True)
    if len(levels) <= _NEIGHBOURS:
        return marks
    moves = np.diff(y[(y > levels[0]) & (y < levels[-1])])
    # Noise turns y at two samples in three, and makes an extreme value rarer than those next to it.
    if np.mean(moves[1:] * moves[:-1] < 0) > 0.3:
        for end, inner in ((0, counts[1:4]), (-1, counts[-4:-1])):
            if counts[end] >= max(_SHORTEST_FREEZE, 3 * inner.max()):
                marks |= y == levels[end]
    return np.asarray(marks | (scipy.ndimage.uniform_filter1d(marks.astype(float), _SPIKE_WINDOW) > 0.1))


def _is_restless(moves: Floats, length: int, count: float) -> bool:
    """Whether y turns often, by more than a flicker of one `count`, and never pauses for nearly `length`."""
    stills = stretches(moves == 0)
    moves = moves[np.isfinite(moves) & (moves != 0)]
    turns = np.count_nonzero(moves[1:] * moves[:-1] < -1.5 * count**2)
    return bool(turns >= 3 and _SHORTEST_FREEZE * np.max(stills[:, 1] - stills[:, 0], initial=0) <= length)


def _is_catching_up(moves: Floats) -> bool:
    later = np.abs(moves[1:][np.isfinite(moves[1:])])
    return bool(np.count_nonzero(later) > 2 and abs(moves[0]) > 5 * later.max())
