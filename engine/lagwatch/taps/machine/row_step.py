"""What happens to a row: it is weighed, centred, filtered and judged, and then the core learns from it."""

import math

from ...runtime.fields import P, State
from ...runtime.jit import inner
from ..core import criterion, lattice, scatter, whitening
from ..guards import changes, schedule, spikes
from . import history

DONE, REFRESH, ALARM, JOURNAL_FULL = range(4)
"""What the loop must do: go on, or stop for one of three reasons."""

_LOUD = 1e3
"""A row with this many times the energy of all before it outgrows the lattice's ridge, and forces a rebuild."""
_SURE = 0.8
"""Rows that filled gaps weigh down below this are not judged by the watch."""
_LIGHTEST = 1e-12
"""The least weight of a row. A spike's size is found by dividing by its root."""


@inner
def _weight(s: State) -> float:
    """The noise's share of this row's error variance; the rest comes from filled gaps."""
    v = s.variables[0]
    extra = v.y_mean_variance
    if v.fill_left:
        for lag in range(len(s.lag_influence)):
            extra += abs(s.fill_variance[lag]) * s.lag_influence[lag]
    return float(max(_LIGHTEST, v.residual_variance / (v.residual_variance + extra)))


@inner
def add_row(s: State, weight: float) -> int:
    """Learn from the present lags, which are all known. Return what the loop must do next."""
    c, v = s.settings[0], s.variables[0]
    if not v.has_estimate:
        scatter.centre(s, weight)
        scatter.keep(s, weight)
        return REFRESH if v.rows >= c.rows_to_estimate else DONE
    # Endless copies of one row would dilute the noise variance, and under forgetting push out all that is known.
    rested = 2 * c.lags + P + changes.SETTLING_ROWS
    if min(v.u_still_for, v.y_still_for) >= rested:
        return DONE
    learn = c.forgetting == 1 or v.u_still_for < rested
    weight *= _weight(s)
    factor = scatter.centre(s, weight)
    y, predicted, energy = whitening.filter_row(s)
    if v.spike_removed and spikes.restore_if_real(s, y - predicted, factor):
        scatter.centre(s, weight)
        y, predicted, energy = whitening.filter_row(s)
    spikes.forget(v)
    if not energy < _LOUD:
        scatter.keep(s, weight)
        schedule.note_novel_row(v)
        return REFRESH
    judged = c.watches and weight >= _SURE
    telling = judged and changes.is_telling(c, v)
    spike = spikes.reject(s, y, predicted, factor) if judged else 0.0
    if spike:
        return ALARM if telling and changes.observe(c, v, spike, 0.0) else DONE
    error, conversion = lattice.pass_row(s, y, learn)
    if learn:
        scatter.keep(s, weight)
        if not math.isfinite(error * conversion + s.least_rss[c.lags - 1]):
            return REFRESH
        changes.follow(v, conversion * error * error)
    telling = telling and conversion > spikes.FAMILIAR
    alarm = telling and changes.observe(c, v, error * math.sqrt(conversion), y - conversion * error)
    if learn:
        criterion.choose(s)
    if alarm:
        return ALARM
    if learn:
        if schedule.is_due(c, v, conversion):
            return REFRESH
        history.record(s)
    return DONE
