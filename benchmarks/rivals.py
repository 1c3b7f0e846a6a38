"""The methods that the paper compares with, and its Algorithm 1 as printed. None of this uses the engine."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import uniform_filter1d
from scipy.signal import coherence, csd


class Choice(NamedTuple):
    """A window, and the noise variance and error bound that go with it."""

    d: int
    m: int
    variance: float
    bound: float


class Record:
    """The least-squares fit of every window to one record, with zeros before its first sample."""

    def __init__(self, u: Any, y: Any, lags: int) -> None:
        self.y, self.count, self.lags = y, len(y), lags
        self.rows = toeplitz(u, np.zeros(lags))
        self.gram, self.cross = self.rows.T @ self.rows, self.rows.T @ y
        joint = np.block([[self.gram, self.cross[:, None]], [self.cross, y @ y]])
        # Indexed by [d, m], and infinite where there is no such window.
        self.rss = np.full((lags, lags + 1), np.inf)
        for d in range(lags):
            self.rss[d, d + 1 :] = y @ y - np.cumsum(np.linalg.cholesky(joint[d:, d:])[-1, :-1] ** 2)
        self.sizes = np.maximum(1, np.arange(lags + 1) - np.arange(lags)[:, None])

    def taps(self, d: int, m: int) -> Any:
        """A window's taps, from lag 0 to the last lag."""
        return np.pad(np.linalg.solve(self.gram[d:m, d:m], self.cross[d:m]), (d, self.lags - m))

    def aic(self, *, from_zero: bool = False) -> tuple[int, int]:
        """The window with the least N log RSS + 2 k."""
        return self._penalised(2, from_zero)

    def bic(self, *, from_zero: bool = False) -> tuple[int, int]:
        """The window with the least N log RSS + k log N."""
        return self._penalised(np.log(self.count), from_zero)

    def _penalised(self, per_tap: float, from_zero: bool) -> tuple[int, int]:
        score = self.count * np.log(self.rss) + per_tap * self.sizes
        return divmod(int(np.argmin(score[:1] if from_zero else score)), self.lags + 1)

    def cusum(self, drift: float = 1, threshold: float = 3) -> int:
        """The lag at which a CUSUM of the taps' sizes, in standard errors, raises its alarm; else the largest tap's."""
        variance = self.rss[0, -1] / (self.count - self.lags)
        sizes = np.abs(self.taps(0, self.lags)) / np.sqrt(variance * np.diag(np.linalg.inv(self.gram)))
        walk = np.cumsum(sizes - drift)
        alarms = walk - np.minimum(0, np.minimum.accumulate(walk)) > threshold
        return int(np.argmax(alarms if alarms.any() else sizes))

    def arx(self) -> int:
        """The delay of the best-fitting ARX model with two poles and two input terms."""
        past = toeplitz(self.y, np.zeros(3))[:, 1:]
        columns = np.c_[past, self.rows]
        gram, cross = columns.T @ columns, columns.T @ self.y
        terms = ([0, 1, delay + 2, delay + 3] for delay in range(self.lags - 1))
        return int(np.argmax([cross[at] @ np.linalg.solve(gram[np.ix_(at, at)], cross[at]) for at in terms]))

    def phase_slope(self) -> float:
        """Minus the slope of the cross-spectrum's phase, fitted through zero over the band that y answers best.

        Each frequency is weighed by the inverse of its phase's variance, which the coherence gives.
        """
        u, segment = self.rows[:, 0], self.count // 4
        cycles, cross = csd(u, self.y, nperseg=segment, detrend=False)
        shared = coherence(u, self.y, nperseg=segment, detrend=False)[1]
        smooth = uniform_filter1d(np.abs(cross), 9)  # beyond a tenth of its peak, the phase can't be unwrapped
        band = slice(1, int(np.argmax(np.r_[smooth, 0] < 0.1 * smooth.max())))
        angles, weights = 2 * np.pi * cycles[band], shared[band] / (1 - shared[band])
        return float(-(weights * angles) @ np.unwrap(np.angle(cross[band])) / ((weights * angles) @ angles))

    def algorithm_one(self, variances: list[float], *, validated: bool, alpha: float = 4, beta: float = 4) -> Choice:
        """Minimise bound / variance over windows and variances.

        A variance is kept if the bound is real and positive at every window or, if `validated`, if U >= 0 at each.
        """
        d, m = np.nonzero(np.isfinite(self.rss))
        x, k, kept = self.rss[d, m] / self.count, m - d, []
        for variance in variances:
            unit = variance / self.count
            c = variance - k * unit
            radicand = alpha**2 * unit + x - c / 2
            if radicand.min() < 0:
                continue
            left_out = x - c + 2 * alpha**2 * unit + 2 * alpha * np.sqrt(unit * radicand)
            bound = left_out + (k + beta * np.sqrt(2 * k)) * unit
            if left_out.min() >= 0 if validated else bound.min() > 0:
                best = np.argmin(bound)
                kept.append(Choice(int(d[best]), int(m[best]), variance, float(bound[best])))
        return min(kept, key=lambda choice: choice.bound / choice.variance)
