"""Find, by cross-correlation, a response that begins further back than the lags reach."""

from typing import NamedTuple

import numpy as np

from lagwatch.config import MAX_MIN_DELAY

from ..batch import Batch, Floats

_MOST_SAMPLES = 1_000_000
"""Only the first so many slots are looked at, which is ten times the farthest delay."""
_ORDER = 8
"""The order of the filter that makes u white. Each lag's correlation is then its tap alone."""
_LEAST_SURPRISE = 0.05
"""An input of which less is news to that filter is slow or sparse, and blocks serve it better."""
_PEAK, _CLEAR = 8.0, 6.0
"""Standard deviations for the response's peak, and for a lag to belong to it. Chance gives 5 among 100,000 lags."""


class Reach(NamedTuple):
    """The first and the last lag at which y clearly follows u."""

    first: int
    last: int


def reach_of(batch: Batch) -> Reach | None:
    """Where the response of a batch on an even grid lies, if its input is broadband and one stands out."""
    seq = np.arange(len(batch)) if batch.seq is None else batch.seq
    rows = seq < _MOST_SAMPLES
    signals = np.zeros((2, count := int(seq[rows].max(initial=0)) + 1))
    for signal, values in zip(signals, (batch.u[rows], batch.y[rows]), strict=True):
        if not (known := np.isfinite(values)).any():
            return None
        low, middle, high = np.quantile(values[known], [0.005, 0.5, 0.995])  # a sentinel would drown all else
        signal[seq[rows][known]] = (np.clip(values[known], low, high) - middle) / (high - low or 1)
        signal[seq[rows][known]] -= signal[seq[rows][known]].mean()
    u, y = signals
    if count < 8 * _ORDER or (white := _whitening(u)) is None:
        return None
    u, y = (np.convolve(signal, white, "valid") for signal in signals)
    size, lags = 1 << (2 * len(u)).bit_length(), min(MAX_MIN_DELAY + 512, 9 * len(u) // 10)
    sums = np.fft.irfft(np.fft.rfft(y, size) * np.fft.rfft(u, size).conj(), size)[:lags]
    scores = np.abs(sums) / np.sqrt(np.cumsum(y[::-1] ** 2)[::-1][:lags] + 1e-100)  # by the y that each lag overlaps
    scores /= max(1.4826 * float(np.median(scores)), 1e-100)
    clear = np.flatnonzero(scores > _CLEAR)
    return Reach(int(clear[0]), int(clear[-1])) if scores.max() > _PEAK else None


def _whitening(u: Floats) -> Floats | None:
    """The filter that leaves only u's surprises, by Yule and Walker's equations."""
    covariance = np.array([u[lag:] @ u[: len(u) - lag] for lag in range(_ORDER + 1)])
    lags = np.arange(_ORDER)
    weights = np.linalg.lstsq(covariance[np.abs(lags[:, None] - lags)], covariance[1:], rcond=None)[0]
    is_broadband = covariance[0] - weights @ covariance[1:] > _LEAST_SURPRISE * covariance[0]
    return np.append(1.0, -weights) if is_broadband else None
