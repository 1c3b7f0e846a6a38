"""The decisions made when the compiled loop stops: to refresh, to call it a change, to restart, and to converge."""

import math

from ...config import Config
from ...results import StatusWarning
from ...runtime.fields import RunFields, Scalars, State, StreamFields
from . import changes, drift, schedule
from .review import DATA_FAULTS

_CHANGE_UNDER_WAY = 0.5
"""With one of the watch's sums past this share of its threshold, an alarm may be a few rows off: `converged` waits."""


class OfStream(StreamFields):
    run = 1  # the number of the present run


class OfRun(RunFields):
    converged_at = 0  # the sample at which this run converged, or 0
    changed_at = 0  # the sample of the last change that this run went on through, or 0
    drifting = 0  # whether the drift test's finding has been announced, so that one drift is one change
    y_responds = 0  # whether y answered u at the last refresh
    gain = 0.0  # the sum of the window's taps at the last refresh
    has_gain = 0  # whether there is one
    blocked_until_row = 0  # the row up to which a data fault left no model to speak of, or 0


def needs_refresh(state: State, config: Config, *, alarm: bool) -> bool:
    """Whether there are new rows to judge, and rows enough, in a run that may go on."""
    v = state.variables[0]
    # A slow tail looks like a change of gain, so an unproven run is checked before its alarm is believed.
    is_over = alarm and restarts(config) and (v["converged_at"] or was_just_blocked(state))
    return bool(v["rows"] >= state.settings[0]["rows_to_estimate"] and v["rows"] > v["refreshed_row"] and not is_over)


def has_changed(state: State, baseline: bytes, *, alarm: bool, refreshed: bool) -> bool:
    """Whether the plant has changed: the watch has raised its alarm, or a refresh finds a drift that is news."""
    v = state.variables[0]
    if not refreshed or (drifted := drift.has_drifted(state, baseline)) is None:
        return alarm
    is_news, v["drifting"] = drifted and not v["drifting"], drifted
    return alarm or is_news


def restarts(config: Config) -> bool:
    """Whether a change makes the run shed its rows."""
    return config.on_change == "restart"


def was_just_blocked(state: State) -> bool:
    """Whether a run that has not converged is blocked, or has had too few good rows since to have a model.

    Such a run had no model that could stop being true, so its change is not announced.
    """
    v = state.variables[0]
    upset = max(v["blocked_until_row"], v["novel_row"])
    return bool(not v["converged_at"] and upset and v["rows"] - upset < len(state.least_rss) + changes.SETTLING_ROWS)


def announces_change(state: State, config: Config) -> bool:
    """Whether a change is news: the run has converged, or has had a model for long enough to be believed.

    A run's first fits can miss a slow tail, which then looks like a change. Under "auto" every fit is only a try.
    """
    v = state.variables[0]
    is_young = v["rows"] - state.settings[0]["rows_to_estimate"] < config.max_length + changes.SETTLING_ROWS
    return bool(v["converged_at"] or not (config.decimate == "auto" or is_young or was_just_blocked(state)))


def is_candidate(state: State, config: Config) -> bool:
    """Whether the run converges here unless a guard objects."""
    v = state.variables[0]
    return bool(v["criterion_holds"] and not v["converged_at"] and v["rows"] >= schedule.earliest_stop(state, config))


def converges(v: Scalars, warnings: list[StatusWarning]) -> bool:
    """Whether a candidate converges: no warning blocks it, and no change is under way."""
    is_unsettled = v["replaying"] or v["alarmed"] or changes.suspicion(v) >= _CHANGE_UNDER_WAY
    return not (any(one.blocking for one in warnings) or is_unsettled)


def note_review(v: Scalars, warnings: list[StatusWarning], *, responds: bool, gain: float) -> None:
    """Keep what a refresh found. As far as anyone knows, a data fault lasts until the next one."""
    is_blocked = any(warning.code in DATA_FAULTS for warning in warnings)
    v["blocked_until_row"] = v["next_refresh"] if is_blocked else min(v["blocked_until_row"], v["rows"])
    v["y_responds"] = responds
    v["gain"], v["has_gain"] = (gain, responds) if math.isfinite(gain) else (0.0, False)


def note_change(v: Scalars) -> None:
    """Keep that `changed` was announced at this sample."""
    v["changed_at"], v["drifting"] = v["samples"], 1


def note_convergence(v: Scalars) -> None:
    """Keep that `converged` was announced at this sample."""
    v["converged_at"] = v["samples"]


def number_run(v: Scalars, run: int) -> None:
    """Give the present run its number."""
    v["run"] = run
