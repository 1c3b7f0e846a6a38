"""The triangular least-squares lattice: the residual of every window, for O(1) work each.

RSS(d, m) is N times the paper's output error (29), and each row updates it as in (48). The paper gets there by updating
each window's taps (Lemma 3, 54 to 57). The lattice gives the same residuals without forming any taps.

Cell (k, d) extends the window of lags d..d+k-1 by the lag d+k. Into it come b, the a-priori residual of lag d+k on
that window; f, that of lag d on lags d+1..d+k; e, that of y on the window; and g, the window's conversion factor.
It keeps the energies B and F of b and f, the reflection coefficients kf and kb, the weight w of b in y, and
RSS(d, d+k+1). Nothing assumes that a row is the last one shifted, so rows may be skipped, centred or weighted.

Cells of a stage k are independent. They are stored a vector to a block, field by field, with the stage's last block
first: a cell needs its neighbour d+1, which is then already in a register. The cells that pad a block behave as lags
whose input is zero, and their RSS is infinite.
"""

import math

import numpy as np

from ...runtime.fields import Array, Floats, RunFields, State, UnsavedFields
from ...runtime.jit import entry, inlined, inner
from ...runtime.lanes import LANES, LINE, aligned, fma, fnma, load, minimum, padded, shift, smallest, splat, store
from .least_squares import Moments

BLOCK = 6 * LANES
_B, _F, _KF, _KB, _W, RSS = range(0, BLOCK, LANES)


class OfRun(RunFields):
    y_energy = 0.0  # y'y of the filtered output, which is the RSS of a model with no taps


class Unsaved(UnsavedFields):
    # The cells, stage by stage.
    cells = Array(lambda config: aligned(BLOCK // LANES * sum(map(padded, range(1, config.max_length + 1)))))
    least_rss = Array(lambda config: np.zeros(config.max_length))  # [k - 1] is the least RSS of a window with k taps
    work = Array(lambda config: aligned(max(4 * padded(config.max_length), 128)))  # scratch, which any kernel may use


@inner
def blocks_in(lags: int, stage: int) -> int:
    """The number of blocks in a stage. It fills whole cache lines, so that rounding doesn't depend on LANES."""
    return (lags - stage + LINE - 1) // LINE * (LINE // LANES)


@inner
def cell_at(end: int, d: int) -> int:
    """Where cell d lies, in the stage whose storage ends at `end`."""
    return end - BLOCK * (d // LANES + 1) + d % LANES


@inner
def pass_row(s: State, y: float, learn: bool) -> tuple[float, float]:
    """Send `s.row` and y through the lattice. Return the full window's a-priori error and conversion factor.

    Unless `learn` is set, no cell changes.
    """
    forgetting = s.settings[0].forgetting
    if learn and forgetting == 1:  # the usual case gets a loop of its own, without three products and a branch
        return _pass_row(s, y, True, 1.0)
    return _pass_row(s, y, learn, forgetting)


@inlined
def _pass_row(s: State, y: float, learn: bool, forgetting: float) -> tuple[float, float]:
    lags, cells, work = s.settings[0].lags, s.cells, s.work
    keep, zero, one = splat(forgetting), splat(0.0), splat(1.0)
    for block in range(blocks_in(lags, 0)):
        x, at = load(s.row, block * LANES), 4 * LANES * block
        store(work, at, x)
        store(work, at + LANES, x)
        store(work, at + 2 * LANES, splat(y))
        store(work, at + 3 * LANES, one)
    cell = 0
    for stage in range(lags):
        b_above, g_above, gain_above, least = zero, one, zero, splat(math.inf)
        for block in range(blocks_in(lags, stage) - 1, -1, -1):
            at = 4 * LANES * block
            f, b = load(work, at), load(work, at + LANES)
            e, g = load(work, at + 2 * LANES), load(work, at + 3 * LANES)
            b_next, gb, gf = shift(b, b_above), g * b, shift(g, g_above) * f
            b_old = keep * load(cells, cell + _B)
            b_energy, f_energy = fma(gb, b, b_old), fma(gf, f, keep * load(cells, cell + _F))
            both = one / (b_energy * f_energy)  # one division serves two
            over_b = both * f_energy
            gain = gb * over_b
            kf, kb, w = load(cells, cell + _KF), load(cells, cell + _KB), load(cells, cell + _W)
            f_out, b_out, e_out, g_out = fnma(kf, b_next, f), fnma(kb, f, b_next), fnma(w, b, e), g * b_old * over_b
            store(work, at, f_out)
            store(work, at + LANES, b_out)
            store(work, at + 2 * LANES, e_out)
            store(work, at + 3 * LANES, g_out)
            if learn:
                rss = fma(g_out * e_out, e_out, keep * load(cells, cell + RSS))
                least = minimum(rss, least)
                store(cells, cell + _B, b_energy)
                store(cells, cell + _F, f_energy)
                store(cells, cell + _KF, fma(shift(gain, gain_above), f_out, kf))
                store(cells, cell + _KB, fma(gf * b_energy * both, b_out, kb))
                store(cells, cell + _W, fma(gain, e_out, w))
                store(cells, cell + RSS, rss)
            b_above, g_above, gain_above = b, g, gain
            cell += BLOCK
        if learn:
            s.least_rss[stage] = smallest(least)
    if learn:
        s.variables[0].y_energy = forgetting * s.variables[0].y_energy + y * y
    return work[2 * LANES], work[3 * LANES]


@entry
def _build(
    cells: Floats, best: Floats, forward: Floats, backward: Floats, energy: Floats, rss: Floats, ridge: float
) -> None:
    """Fill the lattice from a Gram matrix by the same order recursion, in O(M^3).

    `forward` and `backward` both come in as the rows [G | A'y], padded to whole vectors, and are overwritten: row d
    of `forward` holds the products of f[d] with every column, and row d+k of `backward` those of b[d]. `energy` comes
    in as G's diagonal and `rss` as y'y. The clamps only act where rounding has overtaken the ridge.
    """
    lags, width = forward.shape
    end = 0
    for stage in range(lags):
        count = lags - stage
        end += BLOCK * blocks_in(lags, stage)
        best[stage] = math.inf
        for d in range(LANES * blocks_in(lags, stage)):
            cell = cell_at(end, d)
            cells[cell + _KF] = cells[cell + _KB] = 0.0
            if d >= count:
                cells[cell + _B] = cells[cell + _F] = 1.0
                cells[cell + _W], cells[cell + RSS] = 0.0, math.inf
                continue
            b_energy, product = max(ridge, backward[d + stage, d + stage]), backward[d + stage, lags]
            w = product / b_energy
            rss[d] = max(0.0, rss[d] - w * product)
            best[stage] = min(best[stage], rss[d])
            cells[cell + _B], cells[cell + _F], cells[cell + _W], cells[cell + RSS] = b_energy, energy[d], w, rss[d]
        for d in range(count - 1):
            cell, lag = cell_at(end, d), d + stage + 1
            b_energy, product = cells[cell_at(end, d + 1) + _B], forward[d, lag]
            if product * product > b_energy * energy[d]:
                product = math.copysign(math.sqrt(b_energy * energy[d]), product)
            kf, kb = product / b_energy, product / energy[d]
            cells[cell + _KF], cells[cell + _KB] = kf, kb
            energy[d] = max(ridge, energy[d] - kf * product)
            for column in range(lag - lag % LANES, width, LANES):
                f, b = load(forward, d * width + column), load(backward, lag * width + column)
                store(forward, d * width + column, fnma(splat(kf), b, f))
                store(backward, lag * width + column, fnma(splat(kb), f, b))


def rebuild(state: State, moments: Moments) -> None:
    """Build the lattice afresh. Only saved values go in, and no BLAS, so a restore gives the same bits."""
    v, lags = state.variables[0], moments.lags
    gram, cross, total = moments.filtered(state.ar[: v["ar_order"] + 1])
    scale, ridge = float(v["u_scale"]), float(v["ridge"])
    forward, backward = aligned(lags, padded(lags + 1)), aligned(lags, padded(lags + 1))
    np.multiply(gram, scale * scale, out=forward[:, :lags])
    forward[:, lags] = cross * scale
    forward.flat[:: forward.shape[1] + 1] += ridge
    backward[:] = forward
    _build(state.cells, state.least_rss, forward, backward, forward.diagonal().copy(), np.full(lags, total), ridge)
    v["y_energy"] = total


@inner
def best_start(s: State, taps: int) -> int:
    """The start of the window with the least RSS among those with so many taps."""
    lags, end = s.settings[0].lags, 0
    for stage in range(taps):
        end += BLOCK * blocks_in(lags, stage)
    for d in range(lags - taps + 1):
        if s.cells[cell_at(end, d) + RSS] == s.least_rss[taps - 1]:
            return d
    return 0
