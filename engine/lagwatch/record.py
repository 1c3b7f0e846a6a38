"""A table of samples whose columns have roles, and the checks of what a caller hands over to make one."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .config import MAX_LOADS as MAX_LOADS
from .config import MAX_MAGNITUDE as MAX_MAGNITUDE
from .errors import SampleError

Floats = NDArray[np.float64]

PAIR = ("u", "y")
"""The columns that every record begins with."""
ROLES = (*PAIR, "setpoint", "manual")
"""The roles of which a record has at most one column each."""
LOAD = "load:"
"""A load's column is named by this and the load's name."""


@dataclass(frozen=True, slots=True, eq=False)
class Record:
    """Samples on one clock. A slice or a column is a view of `values`, so nobody writes to it.

    >>> record = Record.of([1, 2], [5, None], manual=[True, False], loads={"wind": [3, 4]})
    >>> record.columns
    ('u', 'y', 'manual', 'load:wind')
    >>> record[1:].values.tolist()
    [[2.0, nan, 0.0, 4.0]]
    """

    columns: tuple[str, ...]
    """"u" and "y", and then any of "setpoint", "manual" and "load:NAME"."""
    values: Floats
    """(samples, columns), with NaN for a missing value. "manual" is 1.0 or 0.0."""

    def __post_init__(self) -> None:
        if self.columns != PAIR:
            _check_columns(self.columns)
        if self.values.shape[1:] != (len(self.columns),):
            raise SampleError(f"a table of shape {self.values.shape} can't have {len(self.columns)} columns")

    @classmethod
    def of(
        cls, u: Any, y: Any, setpoint: Any = None, manual: Any = None, loads: Mapping[str, Any] | None = None
    ) -> Self:
        """Check and copy numbers or arrays of them. One value of a further signal stands for every sample.

        Raises:
            SampleError: for unequal lengths, or a value that is neither missing nor a number within 1e30.
        """
        pairs = as_samples(u, y)
        if setpoint is None and manual is None and loads is None:
            return cls(PAIR, pairs)
        if not hasattr(loads, "items") and loads is not None:
            raise SampleError("loads must map each load's name to its values")
        given = {name: one for name, one in (("setpoint", setpoint), ("manual", manual)) if one is not None}
        given |= {f"{LOAD}{name}": one for name, one in (() if loads is None else loads.items())}
        further = [_further_column(name, one, len(pairs)) for name, one in given.items()]
        return cls((*PAIR, *given), np.column_stack([pairs, *further]))

    @classmethod
    def joined(cls, records: Iterable["Record"]) -> Self:
        """One record after another, with every column that any of them has."""
        parts = list(records)
        columns = tuple(dict.fromkeys([*PAIR, *(name for part in parts for name in part.columns)]))
        tables = [part.with_columns(columns).values for part in parts]
        return cls(columns, np.concatenate(tables) if tables else np.empty((0, 2)))

    def with_columns(self, columns: tuple[str, ...]) -> Self:
        """The same samples with just these columns. One that the record lacks is missing throughout."""
        if columns == self.columns:
            return self
        values = np.empty((len(self.values), len(columns)))
        values.fill(np.nan)
        for index, name in enumerate(columns):
            if name in self.columns:
                values[:, index] = self.values[:, self.columns.index(name)]
        return type(self)(columns, values)

    def check(self) -> None:
        """Raise `SampleError` for a value that `of` would have refused."""
        _check_magnitudes(self.columns, self.values)
        if "manual" in self.columns:
            _check_flags(self.values[:, self.columns.index("manual")])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        """The samples that a slice, a mask or an array of indices picks."""
        return type(self)(self.columns, self.values[rows])

    def column(self, name: str) -> Floats | None:
        """A column's values, or None if the record has no such column."""
        return self.values[:, self.columns.index(name)] if name in self.columns else None

    @property
    def u(self) -> Floats:
        """The plant's input."""
        return self.values[:, 0]

    @property
    def y(self) -> Floats:
        """The plant's output."""
        return self.values[:, 1]

    @property
    def setpoint(self) -> Floats | None:
        """The value that a controller is asked to hold y at."""
        return self.column("setpoint")

    @property
    def manual(self) -> Floats | None:
        """1.0 where the loop is in manual, and 0.0 where a controller moves u."""
        return self.column("manual")

    @property
    def loads(self) -> dict[str, Floats]:
        """The measured disturbances and other inputs, by name."""
        named = enumerate(self.columns)
        return {name.removeprefix(LOAD): self.values[:, index] for index, name in named if name.startswith(LOAD)}


@lru_cache(256)
def _check_columns(columns: tuple[str, ...]) -> None:
    if columns[:2] != PAIR or len(set(columns)) < len(columns):
        raise SampleError("a record's columns begin with u and y, and name nothing twice")
    loads = [name for name in columns if name not in ROLES]
    for name in loads:
        if not name.startswith(LOAD) or name == LOAD:
            raise SampleError(f"{name[:40]!a} is no role; a column is {', '.join(ROLES)}, or {LOAD} and a name")
    if len(loads) > MAX_LOADS:
        raise SampleError(f"there are {len(loads)} loads; give at most {MAX_LOADS}")


def as_samples(u: Any, y: Any) -> Floats:
    """A new array of rows (u, y), with NaN for a missing value."""
    if isinstance(u, float) and isinstance(y, float) and abs(u) <= MAX_MAGNITUDE >= abs(y):
        return np.array([[u, y]])
    inputs, outputs = _column("u", u), _column("y", y)
    if len(inputs) != len(outputs):
        raise SampleError(f"u has {len(inputs)} values and y has {len(outputs)}; give one y for each u")
    samples = np.empty((len(inputs), 2))
    samples[:, 0], samples[:, 1] = inputs, outputs
    _check_magnitudes(PAIR, samples)
    return samples


def _further_column(name: str, values: Any, length: int) -> Floats:
    label = f"loads[{name.removeprefix(LOAD)[:40]!a}]" if name.startswith(LOAD) else name
    column = _column(label, values, is_flag=name == "manual").astype(np.float64)
    if len(column) == 1 and np.ndim(values) == 0:
        column = np.repeat(column, length)
    if len(column) != length:
        raise SampleError(f"y has {length} values and {label} has {len(column)}; give one for each y")
    if name == "manual":
        _check_flags(column)
    _check_magnitudes((label,), column[:, None])
    return column


def _check_flags(manual: Floats) -> None:
    if len(odd := np.flatnonzero((manual != 0) & (manual != 1) & ~np.isnan(manual))):
        raise SampleError(f"manual[{odd[0]}] is {manual[odd[0]]:g}; give true for manual and false for automatic")


def _check_magnitudes(names: tuple[str, ...], table: Floats) -> None:
    beyond = np.abs(table) > MAX_MAGNITUDE
    if np.count_nonzero(beyond):
        index, column = np.argwhere(beyond)[0]
        raise SampleError(
            f"{names[column]}[{index}] is {table[index, column]:g}, beyond {MAX_MAGNITUDE:g}; "
            "rescale the signal, or give NaN for a missing value"
        )


def _column(name: str, values: Any, *, is_flag: bool = False) -> Floats:
    kinds = "fiub" if is_flag else "fiu"
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in kinds:
        values = np.ma.filled(values.astype(np.float64), math.nan)
    # NumPy would turn a boolean among numbers into 1.0.
    mixed = isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int, np.float64}
    try:
        column = np.atleast_1d(np.asarray(values, dtype=object if mixed else None))
    except ValueError as error:
        raise SampleError(f"{name} must be a number or a flat sequence of numbers") from error
    if column.ndim != 1:
        raise SampleError(f"{name} has shape {column.shape}; give a number or a one-dimensional array")
    if column.dtype.kind not in kinds:
        return np.array([_number(name, index, one, is_flag) for index, one in enumerate(column.tolist())], np.float64)
    return column


def _number(name: str, index: int, value: Any, is_flag: bool) -> float:
    if value is None or type(value).__name__ == "NAType":  # the latter is pandas' missing value
        return math.nan
    if is_flag and isinstance(value, bool | np.bool_):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        wanted = "true or false" if is_flag else "a number"
        raise SampleError(f"{name}[{index}] is {ascii(value)[:40]}; give {wanted}, or NaN or None for a missing value")
    try:
        return float(value)
    except OverflowError:
        return math.inf
