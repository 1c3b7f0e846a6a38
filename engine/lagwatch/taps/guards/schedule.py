"""When to refresh. Everything is counted in rows, so the points depend on the samples alone."""

import math

from ...config import SPARE_ROWS, Config
from ...runtime.fields import RunFields, Scalars, State
from ...runtime.jit import inner

_GROWTH, _SHORTEST_STEP = 0.25, 8
"""A refresh comes when the rows have grown by this share, and by this many. A noise model changes little sooner."""
_IDLE_GROWTH = 1.0
"""The share while the run can't converge anyway: its rows are being taken again, or they show a controller, or an
earlier run's did and the criterion is not met."""
_NOVEL = 1e-3
"""A row whose conversion factor is below this is fitted exactly, noise and all."""
_LEVERAGE_PER_LAG, _LEVERAGE_ROWS = 0.5, 16
"""Leverage of this much for each lag brings a refresh forward, though not to within so many rows of the last. A steady
input gathers only log(1.25) = 0.22 for each lag between refreshes. Rows that show a controller wait for longer,
and get the leverage of that wait for free."""
_STEADY_LEVERAGE = 1.5
"""Under forgetting, every row of a steady input has a leverage of M (1 - forgetting). This many times that is free."""


class OfRun(RunFields):
    refreshed_row = 0  # the count of rows at the last refresh
    next_refresh = 0  # the count at which the next is due
    next_check = 0  # the count from which a criterion that holds brings one
    check_backoff = 0  # the rows between such checks, doubled each time that one fails
    novel_row = 0  # the last row that was unlike all before it, or 0
    leverage = 0.0  # how much the Gram matrix has grown since the last refresh. It soars when good data follow poor


@inner
def note_novel_row(v: Scalars) -> None:
    """The taps now rest on the latest row in some direction, so the rows that convergence needs are counted again."""
    v.novel_row = v.rows


@inner
def is_due(c: Scalars, v: Scalars, conversion: float) -> bool:
    """Take the conversion factor of a row that was fitted. Return whether to stop for a refresh."""
    v.leverage += 1 - conversion - _STEADY_LEVERAGE * c.lags * (1 - c.forgetting)
    if conversion < _NOVEL:
        note_novel_row(v)
    if v.replaying:  # the run can't converge before the last of these rows, which brings a refresh of its own
        return bool(v.rows >= v.next_refresh)
    return bool(
        v.rows >= v.next_refresh
        or (v.rows - v.refreshed_row >= _LEVERAGE_ROWS and v.leverage >= 1 + _LEVERAGE_PER_LAG * c.lags)
        or (v.novel_row and v.rows == v.novel_row + SPARE_ROWS)
        or (v.criterion_holds and not v.converged_at and v.rows >= v.next_check)
    )


def earliest_stop(state: State, config: Config) -> int:
    """The fewest rows at which this run may converge."""
    after_novel = state.variables[0]["novel_row"] + config.rows_to_stop - config.max_length
    return int(max(state.settings[0]["rows_to_stop"], after_novel))


def plan(state: State, config: Config, *, criterion_held: bool, sees_controller: bool) -> None:
    """Set the next refresh, at the end of this one."""
    v, earliest = state.variables[0], earliest_stop(state, config)
    is_idle = sees_controller or v["replaying"] or (v["under_control"] and not criterion_held)
    growth = _IDLE_GROWTH if is_idle else _GROWTH
    step = min(max(math.ceil(growth * v["rows"]), _SHORTEST_STEP), state.settings[0]["refresh_cap"])
    v["refreshed_row"], v["next_refresh"] = v["rows"], v["rows"] + step
    v["leverage"] = -math.log1p(_IDLE_GROWTH) * config.max_length if sees_controller else 0
    if criterion_held and v["rows"] >= earliest and not v["replaying"]:
        # While something holds convergence back, ask again ever less often. Under control, it mostly goes on doing so.
        v["check_backoff"] = min(max(_LEVERAGE_ROWS if v["under_control"] else 1, 2 * v["check_backoff"]), step)
    v["next_check"] = max(earliest, v["rows"] + (step if sees_controller else v["check_backoff"]))
