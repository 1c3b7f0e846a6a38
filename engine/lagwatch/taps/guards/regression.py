"""Small regressions on the rings of recent blocks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...runtime import linalg
from ...runtime.fields import Floats

_CONSTANT = 1e-13
"""A column that varies by under this share of its size is a constant with rounding errors."""
_RIDGE = 1e-9
"""This keeps the factor finite where columns of unit length depend on each other."""
_MOST_CORRELATED = 0.98
"""The residuals' correlation is capped here, so that a random walk has a finite spread."""
_MOST_LEVERAGE = 0.95
"""No other row checks one with more leverage than this, so all of its value may be error."""


def lagged(values: Floats, count: int) -> Floats:
    """A view whose rows are (values[n], values[n - 1], ...), with `count` columns."""
    step = values.strides[0]
    return as_strided(values[count - 1 :], (max(0, len(values) - count + 1), count), (step, -step), writeable=False)


def complete_rows(*columns: Floats) -> Floats:
    """The columns side by side, without the rows that have a missing value."""
    table = np.column_stack(columns)
    return np.asarray(table[~np.isnan(table.sum(axis=1))])


def zero_filled(values: Floats) -> Floats:
    """The values, with zero for each that is missing. On a ring's few values, `nan_to_num` is several times slower."""
    return np.where(np.isnan(values), 0.0, values)


def chance(terms: Floats | float, rarity: float) -> Floats:
    """What a chi-square passes less than once in exp(rarity) tries, by Laurent and Massart's bound."""
    return np.asarray(terms + 2 * np.sqrt(terms * rarity) + 2 * rarity)


def neighbour_correlation(values: Floats) -> float:
    """How a series about zero correlates with itself one step later."""
    return float(np.nansum(values[1:] * values[:-1])) / max(float(np.nansum(values * values)), 1e-300)


@dataclass(frozen=True)
class Regression:
    """The last column of a table on the others and a constant."""

    columns: Floats
    """The table, centred, with each column scaled to unit length."""
    sizes: Floats
    lower: Floats

    @classmethod
    def of(cls, table: Floats) -> "Regression":
        """Fit a table that has more rows than columns."""
        mean = table.mean(axis=0)
        columns = table - mean
        sizes = np.sqrt(linalg.column_energy(columns))
        sizes[~(sizes > np.maximum(_CONSTANT * np.abs(mean) * math.sqrt(len(table)), 1e-100))] = np.inf
        columns /= sizes
        return cls(columns, sizes, linalg.factor(columns.T @ columns, _RIDGE)[0])

    @cached_property
    def left(self) -> Floats:
        """[k] is the share of the target's variance that the first k columns leave."""
        return np.cumsum(self.lower[-1, ::-1] ** 2)[::-1]

    @property
    def explained(self) -> float:
        """The share of the target's variance that the fit explains."""
        return float(self.left[0] - self.left[-1])

    @property
    def unit(self) -> float:
        """The share that one more column would explain by chance, if the residuals were white."""
        return float(self.left[-1]) / (len(self.columns) - len(self.sizes))

    @cached_property
    def _root(self) -> Floats:
        return linalg.inverse_root(self.lower[:-1, :-1])

    @cached_property
    def _scaled(self) -> Floats:
        return self.lower[-1, :-1] @ self._root

    @cached_property
    def _units(self) -> Floats:
        return (self.sizes[-1] if math.isfinite(self.sizes[-1]) else 0.0) / self.sizes[:-1]

    @property
    def weights(self) -> Floats:
        """The coefficients, in the table's units."""
        return self._scaled * self._units

    @property
    def errors(self) -> Floats:
        """Their standard errors, if the residuals were white."""
        return np.sqrt(self.unit * linalg.column_energy(self._root)) * self._units

    def error_of(self, mix: Floats) -> float:
        """The standard error of `mix @ weights`, if the residuals were white."""
        return math.sqrt(self.unit) * float(np.linalg.norm(self._root @ (mix * self._units)))

    @cached_property
    def residuals(self) -> Floats:
        """What the fit leaves, scaled as the target is."""
        return self.columns[:, -1] - self.columns[:, :-1] @ self._scaled

    @property
    def cautious_unit(self) -> float:
        """As `unit`, where the errors may be largest in the few rows that the fit rests on (MacKinnon and White)."""
        leverage = linalg.column_energy(self._root @ self.columns[:, :-1].T) + 1 / len(self.columns)
        is_checked = leverage < _MOST_LEVERAGE
        left_out = np.where(is_checked, self.residuals, self.columns[:, -1]) / np.where(is_checked, 1 - leverage, 1)
        unsure = 1 + 2 * math.sqrt(2 / (len(self.columns) - len(self.sizes)))
        return unsure * max(self.unit, float(leverage @ left_out**2) / float(leverage.sum()))

    @property
    def spread(self) -> float:
        """How many times more chance explains, because the residuals are correlated."""
        errors = self.residuals
        correlation = min(max(0.0, neighbour_correlation(errors)), _MOST_CORRELATED)
        return (1 + correlation) / (1 - correlation)
