"""Check the samples that a caller hands to an identifier."""

import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from ..errors import SampleError
from ..runtime.fields import Floats

MAX_MAGNITUDE = 1e30
"""Larger values are refused: the fits multiply sums of squares, and the products must not overflow."""


def _number(name: str, index: int, value: Any) -> float:
    if value is None:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise SampleError(f"{name}[{index}] is {ascii(value)[:40]}; give a number, or NaN or None for a missing value")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _column(name: str, values: Any) -> Floats:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "fiu":
        values = np.ma.filled(values.astype(np.float64), math.nan)
    # NumPy would turn a boolean among numbers into 1.0.
    mixed = isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int, np.float64}
    try:
        column = np.atleast_1d(np.asarray(values, dtype=object if mixed else None))
    except ValueError as error:
        raise SampleError(f"{name} must be a number or a flat sequence of numbers") from error
    if column.ndim != 1:
        raise SampleError(f"{name} has shape {column.shape}; give a number or a one-dimensional array")
    if column.dtype.kind not in "fiu":
        return np.array([_number(name, index, value) for index, value in enumerate(column.tolist())], np.float64)
    return column


def as_samples(u: Any, y: Any, needs_u: bool = True) -> Floats:
    """A new array of rows (u, y), with NaN for a missing value."""
    if isinstance(u, float) and isinstance(y, float) and abs(u) <= MAX_MAGNITUDE >= abs(y):
        return np.array([[u, y]])
    inputs, outputs = _column("u", u), _column("y", y)
    if u is None and not needs_u:
        inputs = np.full(len(outputs), np.nan)
    if len(inputs) != len(outputs):
        raise SampleError(f"u has {len(inputs)} values and y has {len(outputs)}; give one y for each u")
    samples = np.empty((len(inputs), 2))
    samples[:, 0], samples[:, 1] = inputs, outputs
    beyond = np.abs(samples) > MAX_MAGNITUDE
    if np.count_nonzero(beyond):
        index, column = np.argwhere(beyond)[0]
        raise SampleError(
            f"{'uy'[column]}[{index}] is {samples[index, column]:g}, beyond {MAX_MAGNITUDE:g}; "
            "rescale the signal, or give NaN for a missing value"
        )
    return samples
