"""Tell who drives whom: whether u is set by hand, only answers y, or comes after it.

While a loop's setpoint rests, u is a function of y. A fit of y to u then finds the controller's inverse, or the phase
of one oscillation, with small errors and no meaning. What is known of the plant comes from the part of u that y doesn't
explain.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import lfilter

from ..screening import held, resolution, stretches
from .blocks import Blocks
from .fitted import Fit, fit_form
from .forms import Form, System
from .guesses import Guesses
from .plant import Floats, Plant
from .runs import Run, block_means
from .terms import regress

_STRAIGHT = 0.05
"""A ramp keeps within this share of its size from a straight line. A controller's approach bends by about half."""
_RESTING_SHARE = 0.2
"""An input that changes on fewer than this share of samples is moved by hand, or by a switch."""
_FEWEST_CHANGES = 40
_TONE_WIDTH = 0.25  # of the tone's frequency, on either side
_KICK = 10.0
"""A change of u that the law misses by this many times its usual error was made by a move of the setpoint."""
_FAR_BETTER = 0.5
"""Another account of the record is believed if it leaves no more than this share of the best model's error."""
_MOST_MISFIT = 0.2
"""And no more than this share of y. A broadband response leaves next to no slow error to any account."""


def is_stepped(run: Run) -> bool:
    """Whether u moves in a few clear steps, which a controller's rounded output doesn't."""
    drive = np.append(0.0, run.drive)
    moves = np.abs(np.diff(drive))
    clear = moves > 0.1 * np.ptp(drive)
    if np.mean(clear) < _RESTING_SHARE and moves[clear].sum() > 0.7 * moves.sum():
        return True
    # A measured u is level between its steps but for its noise, while a controller's creeps.
    steps = moves > 0.3 * np.ptp(drive)
    if not 0 < np.mean(steps) < _RESTING_SHARE / 2:
        return False
    level = np.cumsum(steps)
    left = run.drive - (np.bincount(level, run.drive) / np.maximum(np.bincount(level), 1))[level]
    return bool(np.var(left) < 0.03 * np.var(drive) and np.mean(np.diff(left) ** 2) > np.var(left))


def is_ramped(run: Run) -> bool:
    """Whether u goes from one held value to the next in long, straight ramps, as a step does behind a rate limit."""
    drive, straight = np.append(0.0, run.drive), 0.0
    changes = np.diff(drive)
    for start, end in stretches(changes != 0).tolist():
        size = abs(drive[end] - drive[start])
        bend = np.abs(drive[start : end + 1] - np.linspace(drive[start], drive[end], end + 1 - start)).max()
        is_between_holds = start > 0 and end < len(changes)
        straight += size * bool(is_between_holds and size > 0.1 * np.ptp(drive) and bend < _STRAIGHT * size)
    return bool(straight > 0.7 * np.abs(changes).sum())


def _law_errors(run: Run, size: int) -> tuple[Floats, Floats]:
    """u's changes between blocks of up to `size` values, and what a PID law acting on y leaves of them."""
    size = max(min(size, len(run) // _FEWEST_CHANGES), 1)
    u, y = (block_means(values, size)[0] for values in (run.u, run.y))
    table = np.array([y[3:], y[2:-1], y[1:-2], y[:-3], u[3:] - u[2:-1]])
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < 2 * len(table):
        return np.ones(1), np.ones(1)
    table -= table.mean(axis=1, keepdims=True)
    return table[-1], table[-1] - regress(table[:-1], table[-1]) @ table[:-1]


def law_share(run: Run, size: int) -> float:
    """The share of u's changes, between blocks of up to `size` values, that a PID law acting on y explains."""
    changes, left = _law_errors(run, size)
    return 1 - float(left @ left + 1e-100) / float(changes @ changes + 1e-100)


def setpoint_steps(run: Run) -> int:
    """How many times u jumps in a way that its law on y doesn't explain, as it does when the setpoint steps."""
    errors = np.abs(_law_errors(run, 1)[1])
    kicks = np.flatnonzero(errors > _KICK * max(float(np.percentile(errors, 68)), resolution(run.u) / 2))
    return int(np.count_nonzero(np.diff(kicks, prepend=-_FEWEST_CHANGES) > 10))


def opposes(run: Run, gain: float) -> bool:
    """Whether u answers y's jitter against this gain, as a controller would. The gain is then not that controller's."""
    changes = np.diff([run.u, run.y], 2)
    u, y = changes[:, np.isfinite(changes).all(axis=0)]
    # Unrelated jitter correlates by about one and a half over the root of the count.
    return bool(np.sign(gain) * (u @ y) * np.sqrt(len(u)) < -6 * np.sqrt(u @ u) * np.sqrt(y @ y))


def tone_share(run: Run, size: int) -> float:
    """The share of u's power that lies near its strongest frequency, if that makes at least three cycles."""
    u = block_means(run.drive, size)[0]
    power = np.abs(np.fft.rfft((u - u.mean()) * np.hanning(len(u)))) ** 2
    if (peak := int(np.argmax(power))) < 3:
        return 0.0
    width = max(round(_TONE_WIDTH * peak), 2)  # the window spreads a tone over two bins each way
    return float(power[peak - width : peak + width + 1].sum() / power.sum())


def slips(run: Run) -> bool:
    """Whether y makes a lasting jump far sharper than any of u. Lags only blunt u, so something has slipped."""
    sharpness = []
    for values in (run.filled, held(run.y)):
        smooth = median_filter(values, 9, mode="nearest")  # it keeps an edge, and drops the noise
        jump = float(np.abs(smooth[3:] - smooth[:-3]).max())
        sharpness.append(jump / (np.ptp(smooth) + 1e-100))
    noise = float(np.percentile(np.abs(np.diff(values)), 90)) + resolution(run.y)
    return bool(sharpness[1] > max(3 * sharpness[0], 0.2) and jump > 3 * noise)


def lead_of_y(fit: Fit) -> float | None:
    """By how many blocks y comes before u, if moving u earlier explains far more than any model can as they stand."""
    blocks, early = fit.blocks, max(fit.blocks.length // 8, 2)
    shift = early * blocks.size
    runs = [
        replace(run, u=np.append(run.filled, [run.filled[-1]] * shift)[shift:], u_before=None) for run in blocks.runs
    ]
    moved = Blocks(runs, blocks.size)
    if not moved.drive.any():
        return None
    guesses = Guesses(moved, moved.drive)
    plant = min(guesses.lag, guesses.integrator).plant
    other = fit_form(moved, Form(len(plant.lags), plant.integrators), System(plant))
    lead = early - other.plant.dead_time
    if lead < 1 or other.slow_error > _FAR_BETTER * fit.slow_error or other.misfit > _MOST_MISFIT:
        return None
    # A controller's output comes after y too. But its law then tells u's changes better than a copy of y does.
    run, apart = max(blocks.runs, key=len), max(round(lead * blocks.size), 1)
    u, y = run.filled, held(run.y)
    total = np.cumsum(y - y.mean())
    now, before, earlier = slice(2 * apart, None), slice(apart, -apart), slice(None, -2 * apart)
    law = np.array([y[now] - y[before], total[now] - total[before], np.ones(len(y[now]))])
    change, copy = u[now] - u[before], (y[before] - y[earlier])[None]
    by_law, by_copy = (np.var(change - regress(each, change) @ each) for each in (law, copy))
    if not (is_stepped(run) or is_stepped(Run(run.y, run.u)) or by_copy < _FAR_BETTER * by_law):
        return None
    # In smooth signals, a short lag and a longer lead fit as well as the shift that they add up to.
    return lead - other.plant.lag_time if other.plant.lag_time < lead / 2 else lead


def unstable_time(fit: Fit) -> float | None:
    """The time in which y would grow by a factor of e, in blocks, if the plant is unstable and a controller holds it.

    The y of such a loop is bounded, so it is the response to u of a lag that runs backwards in time.
    """
    blocks = fit.blocks
    y, best = blocks.centred(blocks.y), (_FAR_BETTER * fit.slow_error * blocks.variance, 0.0)
    for growth in np.geomspace(2, max(blocks.length / 20, 3), 24).tolist():
        kept = np.exp(-1 / growth)
        ahead = blocks.drive[:, ::-1] - blocks.drive[:, -1:]
        backwards = lfilter([1 - kept], [1, -kept], ahead)[:, ::-1] + blocks.drive[:, -1:]
        for share in (0.05, 0.4, 0.7, 1.0, 1.5, 4.0):
            column = blocks.centred(blocks.at_rows(Plant(0.0, (share * growth,)).respond(backwards)))
            left = y - column * (column @ y) / (column @ column + 1e-100)
            if (misfit := float(np.mean(left**2))) < _MOST_MISFIT * blocks.variance:
                best = min(best, (misfit - float(np.mean(np.diff(left) ** 2)) / 2, growth))
    return best[1] if best[1] > 2 and best[0] < 0.05 * blocks.variance else None
