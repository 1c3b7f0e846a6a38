"""Least-squares fits from the scatter matrix: the taps (A'A)^-1 A'y of the paper's (19), for all lags or one window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...runtime import linalg
from ...runtime.fields import Floats, P
from ...runtime.jit import entry

WHITE = np.ones(1)
"""The noise filter that changes nothing."""
_SILENT = 1e-200
"""An input with less energy than this counts as constant."""
_CANCELLED = 1e-3
"""A filter that cancels most of the input leaves the rounding of what it cancelled. So the ridge is set as if at
least this share of the input's energy were left."""
_EXACT_RIDGES, _EXACT_SHARE = 10, 1e-9
"""Data with no noise still leave a residual: a few times what the ridge adds, and a share of y'y from rounding."""
_RIDGE_HELD = 0.01
"""The ridge times the inverse's trace counts the directions that rest on the ridge. This much of one is too much."""


@entry
def _filter_inputs(scatter: Floats, ar: Floats, row: Floats, gram: Floats) -> None:
    """Filter the inputs' part of the scatter matrix down its columns and along its rows. `row` is scratch space."""
    for i in range(len(gram)):
        for j in range(len(row)):
            row[j] = scatter[i, j]
        for back in range(1, len(ar)):
            weight, source = ar[back], scatter[i + back]
            for j in range(len(row)):
                row[j] += weight * source[j]
        target = gram[i]
        for j in range(len(target)):
            target[j] = row[j]
        for back in range(1, len(ar)):
            weight, source = ar[back], row[back:]
            for j in range(len(target)):
                target[j] += weight * source[j]


@dataclass(frozen=True)
class Moments:
    """The symmetric scatter matrix of the rows.

    Under forgetting, multiplying its sums by `scale` gives sums over `rows` equal rows.
    """

    scatter: Floats
    lags: int
    rows: float
    scale: float
    first_lag: int = 0
    """1 leaves lag 0 out of every fit."""

    @property
    def spare(self) -> float:
        """The residual's degrees of freedom."""
        return self.rows - self.lags

    def filtered(self, ar: Floats) -> tuple[Floats, Floats, float]:
        """A'A, A'y and y'y, after filtering u and y with `ar`, which starts with 1."""
        lags, first_y = self.lags, self.lags + P
        gram, outputs = np.empty((lags, lags)), self.scatter[:, first_y]
        _filter_inputs(np.ascontiguousarray(self.scatter), ar, np.empty(lags + P), gram)
        for back in range(1, len(ar)):
            outputs = outputs + ar[back] * self.scatter[:, first_y + back]
        cross, total = outputs[:lags], outputs[first_y]
        for back in range(1, len(ar)):
            cross = cross + ar[back] * outputs[back : back + lags]
            total = total + ar[back] * outputs[first_y + back]
        if not np.trace(gram) > _SILENT * lags:
            gram, cross = np.zeros((lags, lags)), np.zeros(lags)
        elif self.first_lag:
            # Lag 0 keeps its place, as an input that is unrelated to the others and to y.
            cross = cross.copy()
            gram[0, 1:] = gram[1:, 0] = cross[0] = 0
        return gram, cross, max(0.0, float(total))

    def residual_scatter(self, taps: Floats) -> Floats:
        """The scatter matrix of the residuals at lags 0 to P."""
        mixing = np.zeros((P + 1, len(self.scatter)))
        for back in range(P + 1):
            mixing[back, back : back + self.lags] = -taps
            mixing[back, self.lags + P + back] = 1
        return mixing @ self.scatter @ mixing.T


class LeastSquares:
    """The fit of all lags to the rows as filtered by `ar`."""

    def __init__(self, moments: Moments, ar: Floats) -> None:
        self.moments, self.ar = moments, ar
        self.gram, self.cross, self.total = moments.filtered(ar)
        self.level = float(np.trace(self.gram)) / moments.lags
        rounding = _CANCELLED * float(moments.scatter[0, 0] * (ar @ ar)) if len(ar) > 1 else 0.0
        ridge = linalg.RIDGE * max(self.level, rounding) if self.level else 1.0
        self.lower, self.ridge = linalg.factor(self.gram, ridge)
        self.taps = linalg.solve(self.lower, self.cross)
        self.rss = max(0.0, self.total - float(self.cross @ self.taps))

    @property
    def unit(self) -> float:
        """The noise variance in the scatter matrix's units: times the inverse Gram matrix, the taps' covariance."""
        return max(self.rss / self.moments.spare, linalg.RIDGE * self.total / self.moments.rows, 1e-300)

    @property
    def is_exact(self) -> bool:
        """Whether the residual is no more than the ridge and rounding leave."""
        return self.rss <= _EXACT_RIDGES * self.ridge * float(self.taps @ self.taps) + _EXACT_SHARE * self.total

    @cached_property
    def root(self) -> Floats:
        """The matrix R for which R'R is the inverse Gram matrix."""
        return linalg.inverse_root(self.lower)

    @cached_property
    def inverse_trace(self) -> float:
        """The trace of the inverse Gram matrix: times `unit`, the taps' total variance."""
        return float(linalg.column_energy(self.root).sum())

    @property
    def is_singular(self) -> bool:
        """Whether some mix of lags is held up by the ridge alone."""
        return self.inverse_trace * self.ridge > _RIDGE_HELD

    def window(self, d: int, m: int) -> tuple[Floats, Floats]:
        """The taps of a window, from lag 0 and zero outside it (20), and the Cholesky factor of its Gram matrix."""
        lower, _ = linalg.factor(self.gram[d:m, d:m], self.ridge)
        taps = np.zeros(self.moments.lags)
        taps[d:m] = linalg.solve(lower, self.cross[d:m])
        return taps, lower
