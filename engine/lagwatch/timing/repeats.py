"""Find the rows that are there more than once."""

import numpy as np

from .batch import Flags, Floats, Ints


def repeats(values: Floats | Ints, order: Ints) -> tuple[Ints, Ints]:
    """Return the rows whose value an earlier row has, and for each the first such row. `order` sorts the values."""
    ordered = values[order]
    again = np.flatnonzero(ordered[1:] == ordered[:-1]) + 1
    return order[again], order[np.searchsorted(ordered, ordered[again])] if len(again) else again


def row_keys(*columns: Floats) -> list[bytes]:
    """One hashable value for each row, under which all NaNs are equal, and so are both zeros."""
    table = np.column_stack(columns) + 0.0
    keys: list[bytes] = np.where(np.isnan(table), np.inf, table).view(f"V{8 * len(columns)}").ravel().tolist()
    return keys


def same_as_before(*columns: Floats | Ints) -> Flags:
    """For each row but the first, tell whether it equals the one before in every column. NaN equals NaN."""
    return np.asarray(np.all([(c[1:] == c[:-1]) | (np.isnan(c[1:]) & np.isnan(c[:-1])) for c in columns], axis=0))
