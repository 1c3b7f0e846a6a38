"""A refresh: fold the pending rows in, refit the noise model, rebuild the lattice, and check the result."""

from ...config import Config
from ...results import StatusWarning
from ...runtime.fields import State
from ...runtime.linalg import one_thread
from ..core import criterion, lattice, scatter, whitening
from ..core.delay import find_delay
from ..core.least_squares import WHITE, LeastSquares
from ..guards import changes, control, schedule, verdicts
from ..guards.recent_fits import Evidence, RecentFits
from ..guards.review import review
from . import history
from .state import new_state


def refresh(state: State, config: Config, recent_fits: RecentFits) -> tuple[list[StatusWarning], bool]:
    """Refresh a state that has rows enough. Return the warnings, and whether the run is a candidate to converge."""
    v = state.variables[0]
    is_first, criterion_held = not v["has_estimate"], bool(v["criterion_holds"])
    with one_thread():
        plain, white = _fits(state, first_lag=0)
        if control.first_lag(config, v, plain, white, recent_fits):
            plain, white = _fits(state, first_lag=1)
        used = white if config.whitens else plain
        _adopt(state, used, is_white=used is white)
        if is_first:
            changes.start(v)
        evidence = Evidence(
            config, v, state.least_rss, plain, white, used, verdicts.is_candidate(state, config), recent_fits
        )
        warnings, responds = review(evidence)
        taps = evidence.window[0]
        if any(warning.code == "response_truncated" for warning in warnings) and _whitening_misleads(evidence):
            _adopt(state, plain, is_white=False)
            taps = plain.window(v["d"], v["m"])[0]
    sees_controller = any(warning.code == "controller_seen" for warning in warnings)
    schedule.plan(state, config, criterion_held=criterion_held or evidence.candidate, sees_controller=sees_controller)
    verdicts.note_review(v, warnings, responds=responds, gain=float(taps.sum()))
    history.record(state)
    return warnings, evidence.candidate


def _fits(state: State, *, first_lag: int) -> tuple[LeastSquares, LeastSquares]:
    """The fits of all lags, to the rows as they came and to whitened ones."""
    scatter.set_first_lag(state, first_lag)
    plain = LeastSquares(scatter.settle(state), WHITE)
    return plain, whitening.whiten(plain)


def _whitening_misleads(evidence: Evidence) -> bool:
    """Whether the noise model has swallowed a response that outlasts the lags, so that the taps no longer predict y."""
    plain = evidence.plain
    apart = evidence.window[0] - plain.taps
    return evidence.used is not plain and bool(apart @ plain.gram @ apart > plain.rss)


def _adopt(state: State, fit: LeastSquares, *, is_white: bool) -> None:
    """Make the lattice and the estimate those of `fit`'s rows."""
    whitening.adopt(state, fit, is_white=is_white)
    lattice.rebuild(state, fit.moments)
    criterion.choose(state)


def compile_kernels() -> None:
    """Compile the kernels that a refresh and a status use, without the loop over samples."""
    state = new_state(Config(max_length=2))
    lattice.rebuild(state, scatter.settle(state))
    changes.suspicion(state.variables[0])
    find_delay(state, state.work, 0)
