"""The plant's model, worked out from the state when someone asks."""

import math

import numpy as np

from ...config import Config
from ...results import Estimate, FrequencyResponse, Model, Noise, Taps
from ...runtime import linalg
from ...runtime.fields import Floats, P, State
from ..core import scatter
from ..core.least_squares import LeastSquares
from ..guards import flicker
from ..guards.recent_fits import RecentFits
from .modes import find_modes
from .smooth import smooth_taps

_MARGIN = 8
"""The standard errors come from a window this many lags wider on each side. The taps just outside it are small, not
zero, and errors that ignore them are too narrow near its edges."""


def _frequency_response(taps: Floats, d: int, lag_time: float) -> FrequencyResponse:
    points = max(256, 2 * len(taps))
    response = np.fft.rfft(taps[d:], 2 * points)
    cycles = np.fft.rfftfreq(2 * points)
    # The delay's phase is added exactly, so that unwrapping has little to do.
    phase = np.unwrap(np.angle(response)) - 2 * np.pi * cycles * d
    return FrequencyResponse(
        frequency=(cycles / lag_time).tolist(), magnitude=np.abs(response).tolist(), phase=phase.tolist()
    )


def build_model(config: Config, state: State, estimate: Estimate) -> Model:
    """The model of a state that has an estimate. The state is left as it was."""
    v, lags, d, m = state.variables[0], config.max_length, estimate.d, estimate.m
    block = int(v["block_size"])
    lag_time = config.seconds_in(block) or float(block)
    with linalg.one_thread():
        fit = LeastSquares(scatter.settle(state, copy=True), state.ar[: v["ar_order"] + 1].copy())
        taps, _ = fit.window(d, m)
        # A searched variance comes out high, and a rejected one is wrong, so neither sets the errors.
        given = isinstance(config.noise_variance, float) and not v["variance_rejected"]
        unit = float(v["noise_variance"] if given else v["residual_variance"]) / fit.moments.scale
        start = max(0, d - _MARGIN)
        root = linalg.inverse_root(fit.window(start, min(lags, m + _MARGIN))[1])
        std = np.zeros(lags)
        std[d:m] = math.sqrt(unit) * np.sqrt(linalg.column_energy(root))[d - start : m - start]
        smooth, smooth_std = smooth_taps(fit, unit, estimate.delay)
        # Taps that the data don't pin down would ring by chance.
        is_loose = not v["y_responds"] or flicker.fills_the_taps(v, RecentFits(state).at, taps, config.epsilon)
        modes = [] if is_loose else find_modes(fit, unit, smooth, estimate.delay, lag_time)
        return Model(
            d=d,
            m=m,
            delay=estimate.delay,
            taps=taps.tolist(),
            std=std.tolist(),
            offset=float(state.mean[lags + P] - taps @ state.mean[:lags]),
            gain=float(taps.sum()),
            gain_std=math.sqrt(unit) * float(np.linalg.norm(root.sum(axis=1))),
            lag_seconds=config.seconds_in(block),
            block=block,
            smooth=Taps(taps=smooth.tolist(), std=smooth_std.tolist()),
            noise=Noise(variance=estimate.noise_variance, ar=fit.ar.tolist()),
            step_response=np.cumsum(taps).tolist(),
            frequency_response=_frequency_response(taps, d, lag_time),
            modes=modes,
        )
