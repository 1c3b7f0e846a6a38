"""Is the loop closed, and if so, are the taps the plant's or the controller's?

A controller computes u from y. While the setpoint rests, regressing y on u therefore finds minus the controller's
inverse, almost without error: a response at lag 0 that falls back toward zero. Once the setpoint moves, the plant
shows with the other sign, and all that is left of the controller is a tap at lag 0, which is then left out.
"""

import numpy as np

from ...config import Config
from ...results import StatusWarning
from ...runtime.fields import Floats, RunFields, Scalars, StreamFields
from ..core.least_squares import LeastSquares
from .noise import feedback_strength
from .recent_fits import Evidence, RecentFits, step_peak

_CLEAR_TAP = 4.0
"""The standard errors by which the tap at lag 0 stands clear of zero."""
_HELD_SHARE, _LARGE_MOVE = 0.3, 0.5
"""A test signal stands still for this share of the samples, and then moves by this many of its own deviations."""
_FALLS_BACK, _FALLS_AWAY = 0.8, 0.25
"""Shares of the step response's peak. One that ends below the first is suspect, and below the second more so."""
_NEAR_ZERO, _HALF_WAY, _ENDS_EARLY = 0.02, 0.5, 0.9
"""A short filter ends between the first two shares of its peak, and within the third of the lags."""
_COARSE_SCALE, _AGREEING_SCALES = 2, 3
"""A short filter's inverse can pass for a law only below the first scale, and chance gives fewer than the second."""
_HINT, _PROOF = 0.45, 1.0
"""Strengths of `feedback`. Chance reaches the first once in a hundred tries."""
_SLIGHT = 0.1
"""A first tap under this share of the step response's peak is no loss, so it takes less proof to leave it out."""
_DOMINANT = 0.5
"""A first tap with this share of the step response's peak is no leak of the next lag into an averaged block."""
_CORRELATION_TIMES = 40
"""A young loop looks like a static gain, so a prompt fit waits until the run spans this many of u's swings.
A short run makes the swings look shorter than they are: with 20, one resting loop in a hundred converged."""
_FEWEST_SWINGS = 10
"""The same where u is too smooth to show a tap at lag 0. In one long transient, any two signals follow each other."""
_SUSPECT_ROWS = 1000
"""A suspect fit waits for this many rows, in which a slow integral action or faint feedback has time to show."""
_DOUBT_GROWTH = 1.6
"""A finding stands until the rows have grown by this factor, so that one lucky refresh can't clear a loop."""

_ADVICE = (
    "Move the setpoint up and down by a few steps, or put the loop in manual and bump its output, and log that. "
    'If u is no controller\'s output, set loop to "open".'
)


class OfStream(StreamFields):
    under_control = 0  # whether a run has shed its rows while they showed a controller


class OfRun(RunFields):
    controller_sign = 0.0  # the sign with which u follows y, where lag 0 is left out for it
    controller_seen_row = 0  # the last row at which the taps were found to be the controller's, or 0


def note_restart(v: Scalars, warnings: list[StatusWarning]) -> None:
    """A load's upset can end a run, but not the loop. The next run's first rows may be too few to show it again."""
    v["under_control"] |= any(warning.code == "controller_seen" for warning in warnings)


def _is_prompt(white: LeastSquares) -> bool:
    """Whether y follows u at lag 0."""
    return bool(white.taps[0] ** 2 > _CLEAR_TAP**2 * white.unit * (white.root[:, 0] @ white.root[:, 0]))


def _is_driven(v: Scalars, recent_fits: RecentFits) -> bool:
    """Whether u is a test signal: it rests while y moves, and then jumps. A controller's output does neither."""
    u = recent_fits.scales[0].u if recent_fits.scales else np.empty(0)
    u = u[~np.isnan(u)]
    # A shutdown or a spell in manual holds u too, so the latest samples must still do so.
    is_held = v["u_repeats"] > _HELD_SHARE * (v["u_repeats"] + v["u_moves"]) and v["u_restless"] < 1 - _HELD_SHARE / 2
    return bool(is_held and len(u) and v["u_move_energy"] >= _LARGE_MOVE**2 * u.var() * v["u_moves"])


def first_lag(config: Config, v: Scalars, plain: LeastSquares, white: LeastSquares, recent_fits: RecentFits) -> int:
    """1 if the tap at lag 0 is the controller's while the others are the plant's. The fits are those with lag 0."""
    sign = float(np.sign(white.taps[0]))
    is_asked = config.loop != "open" and config.max_length > 1 and _is_prompt(white)
    is_controllers = is_asked and _is_controllers_tap(config, v, plain, white, recent_fits)
    v["controller_sign"] = sign * is_controllers
    return int(is_controllers)


def _is_controllers_tap(
    config: Config, v: Scalars, plain: LeastSquares, white: LeastSquares, recent_fits: RecentFits
) -> bool:
    tap, peak = white.taps[0], step_peak(plain.taps)
    opposes = tap * peak < 0
    if opposes and (config.loop == "closed" or v["controller_sign"] * tap > 0):
        return True
    if _is_driven(v, recent_fits):
        return False
    has_moves = False
    for law in recent_fits.laws():
        if law.is_tight and law.slope * tap > 0:
            if law.integrates and (opposes or law.setpoint_moves):
                return True
            has_moves |= law.setpoint_moves
    is_slight = abs(tap) < _SLIGHT * abs(peak) and has_moves
    return bool(opposes and (is_slight or feedback_strength(plain) >= _PROOF))


def _fall(taps: Floats) -> float:
    """Where the step response ends, as a share of its peak."""
    peak = step_peak(taps)
    return float(taps.sum()) / peak if peak else 1.0


def _is_short_filter(evidence: Evidence, fall: float) -> bool:
    """Whether the response falls most of the way, and then ends, short of zero. A controller's inverse goes on."""
    v = evidence.variables
    return bool(abs(fall) > _NEAR_ZERO and fall < _HALF_WAY and v["m"] < _ENDS_EARLY * len(evidence.best))


def _rests_under_control(evidence: Evidence) -> bool:
    """Whether the law holds throughout. That shows a controller that acts late, whose inverse the taps can't hold."""
    v = evidence.variables
    if v["criterion_holds"] or v["converged_at"] or _is_driven(v, evidence.recent_fits):
        return False
    laws = evidence.recent_fits.laws
    if any(law.setpoint_moves for law in laws()):
        return False
    return bool(abs(sum(np.sign(law.slope) for law in laws() if law.integrates)) >= _AGREEING_SCALES)


def _shows_controller(evidence: Evidence) -> bool:
    v, taps, recent_fits = evidence.variables, evidence.window[0], evidence.recent_fits
    if v["first_lag"]:
        return bool(v["controller_sign"] * step_peak(taps) > 0 and evidence.candidate)
    if not _is_prompt(evidence.white):
        return False
    if evidence.config.loop == "closed" or (v["under_control"] and not _is_driven(v, recent_fits)):
        if evidence.block == 1 or abs(taps[0]) > _DOMINANT * abs(step_peak(taps)):
            return True
    elif _is_driven(v, recent_fits):
        return False
    fall = _fall(taps)
    if v["converged_at"] and fall > _FALLS_AWAY:
        return False
    scales = (index for index, law in enumerate(recent_fits.laws()) if law.integrates and law.slope * taps[0] >= 0)
    if any(index >= _COARSE_SCALE or not _is_short_filter(evidence, fall) for index in scales):
        return True
    return fall < _FALLS_BACK and feedback_strength(evidence.plain) >= _PROOF


def controller_seen(evidence: Evidence) -> StatusWarning | None:
    """Warn where the taps describe the controller."""
    v = evidence.variables
    if evidence.config.loop == "open":
        return None
    if _shows_controller(evidence):
        v["controller_seen_row"] = v["rows"]
    is_recent = not v["first_lag"] and v["rows"] < _DOUBT_GROWTH * v["controller_seen_row"]
    if not (is_recent or v["rows"] == v["controller_seen_row"] or _rests_under_control(evidence)):
        return None
    return StatusWarning(
        code="controller_seen",
        blocking=True,
        detail="The taps describe a controller, not the plant: u follows y at once, as in a loop in automatic whose "
        f"setpoint rests. Such a log says next to nothing about the plant. {_ADVICE}",
    )


def _is_in_doubt(evidence: Evidence) -> bool:
    """Whether y follows an input that may be a controller's at once, and nobody has said which it is."""
    v = evidence.variables
    is_asked = evidence.config.loop == "auto" and v["d"] == 0 and not v["first_lag"]
    return bool(is_asked and _is_prompt(evidence.white) and not _is_driven(v, evidence.recent_fits))


def _correlation_time(plain: LeastSquares) -> float:
    """The rows over which u forgets itself, from its correlation at the lag that says most about that."""
    scatter, lags = plain.moments.scatter, np.arange(1, plain.moments.lags + 8)
    correlation = scatter[0, lags] / np.sqrt(scatter[0, 0] * scatter.diagonal()[lags] + 1e-300)
    alive = np.minimum.accumulate(correlation) > 0.3
    return float(np.max(-lags[alive] / np.log(np.minimum(correlation[alive], 1 - 1e-12)), initial=1.0))


def loop_not_ruled_out(evidence: Evidence) -> StatusWarning | None:
    """Hold a prompt fit back until a controller would have shown itself."""
    plain, v = evidence.plain, evidence.variables
    if not evidence.candidate or evidence.config.loop != "auto" or v["d"] or _is_driven(v, evidence.recent_fits):
        return None
    is_clear = _is_in_doubt(evidence)
    swings = _CORRELATION_TIMES if is_clear else _FEWEST_SWINGS
    is_young = plain.moments.rows < min(swings * _correlation_time(plain), evidence.config.memory / 2)
    is_odd = evidence.white is not plain or feedback_strength(plain) >= _HINT
    is_falling = is_clear and _fall(evidence.window[0]) < _FALLS_BACK
    is_suspect = is_odd and is_falling and v["rows"] < _SUSPECT_ROWS and evidence.recent_fits.y_fixes_u
    if not (is_young or is_suspect):
        return None
    return StatusWarning(
        code="error_unconfirmed",
        blocking=True,
        detail="The criterion holds, but y follows u at once, and the run is too short to rule out that a controller "
        'makes u from y. Send more data, or set loop to "open" or "closed".',
    )


def direction_unclear(evidence: Evidence) -> StatusWarning | None:
    """Warn where either signal may be driving the other. A proportional controller looks just like a static plant."""
    if not _is_in_doubt(evidence) or not evidence.recent_fits.y_fixes_u:
        return None
    return StatusWarning(
        code="direction_unclear",
        blocking=False,
        detail="y follows u at once, so either may be driving the other. If a controller makes u from y, this is the "
        'controller\'s inverse: set loop to "closed". If not, set loop to "open".',
    )
