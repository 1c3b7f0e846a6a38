"""Check the values of a sample's fields in JSON."""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...batch import MAX_MAGNITUDE, MAX_SEQ, ReadError
from ...loop_modes import MODE_HINT, manual_of
from ..tables.dates import parse_rfc3339

_NUMBERS = frozenset({float, int})
_VALUES = _NUMBERS | {type(None)}


def plain_numbers(key: str, values: list[Any]) -> NDArray[Any] | None:
    """Convert a whole list at once. Return None if any value needs a closer look."""
    types = set(map(type, values))
    if key == "seq":
        return np.array(values, np.int64) if types == {int} and max(max(values), -min(values)) <= MAX_SEQ else None
    if not types <= (_NUMBERS if key == "t" else _VALUES):
        return None
    try:
        numbers = np.array(values, np.float64)
    except OverflowError:
        return None
    sizes = np.abs(numbers)
    fine = (sizes <= MAX_MAGNITUDE).all() if key == "t" else not (sizes > MAX_MAGNITUDE).any()
    return numbers if fine else None


def checked(key: str, value: Any, row: int) -> Any:
    """Return a value as its column holds it."""
    number = type(value) in _NUMBERS
    if key == "seq":
        if number and abs(value) <= MAX_SEQ and value == int(value):
            return int(value)
        complaint = "is not a whole number within 2^53 of zero; number the samples 0, 1, 2 and so on"
    elif key == "manual" and value is not None and value == value:
        if (flag := manual_of(value) if type(value) is str else value) in (0, 1):
            return float(flag)
        complaint = f"is not a mode; write {MODE_HINT}, or null if it is not known"
    elif number and abs(value) <= MAX_MAGNITUDE:
        return float(value)
    elif key == "t":
        try:
            return parse_rfc3339(value if type(value) is str else "")
        except ValueError:
            complaint = 'is not a time; write seconds as a number, or RFC 3339 such as "2026-01-01T00:00:00.020Z"'
    elif value is None or value != value:
        return math.nan
    elif number:
        fix = "correct it, or write null if it is missing"
        raise ReadError(f"row {row}, field {key}: the value is infinite or over {MAX_MAGNITUDE:g} in magnitude; {fix}")
    else:
        complaint = "is not a number; write a number with no quotes, or null if it is missing"
    raise ReadError(f"row {row}, field {key}: {show(value)} {complaint}")


def show(value: Any) -> str:
    """A value as an error quotes it."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = json.dumps(value)
    return text if len(text) <= 40 else text[:37] + "..."
