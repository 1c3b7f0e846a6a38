"""A program that turns the .mat file on its input into an .npz file of vectors on its output.

Its argument is the most bytes that the file may unpack to. Beyond that it exits with status 3.
"""

import io
import struct
import sys
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

_HEADER_BYTES, _COMPRESSED = 128, 15
_MOST_COLUMNS, _DEEPEST = 1000, 7
_SECONDS = {
    "": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hour": 3600.0,
    "day": 86400.0,
}
_SECONDS |= {"week": 604800.0, "m": 1e-3, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
"""By a unit's name without its last s."""


def _unpacked_size(data: bytes, limit: int) -> int:
    """Add up the variables, but unpack no more than the limit."""
    order, at, total = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while at + 8 <= len(data) and total <= limit:
        kind, size = struct.unpack_from(order + "II", data, at)
        body, at = data[at + 8 : at + 8 + size], at + 8 + size
        total += len(zlib.decompressobj().decompress(body, limit + 1 - total)) if kind == _COMPRESSED else len(body)
    return total


def _label_of(value: Any) -> str:
    """The name that a signal carries within it, as those of dSPACE and Simulink do."""
    labels = (value.get(key) for key in ("Name", "label")) if isinstance(value, dict) else ()
    return next((each.replace('"', "").strip().replace(".", "_")[:200] for each in labels if isinstance(each, str)), "")


def _vectors(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each vector under its path. A unit of time is given as its seconds."""
    if depth > _DEEPEST:
        return
    signal = next((key for key in ("Data", "values") if key in value), None) if isinstance(value, dict) else None
    if signal and (label := _label_of(value) or ("time" if name.endswith(".X") else "")):
        yield from _vectors(f"{name.rpartition('.')[0]}.{label}".lstrip("."), value[signal], depth + 1)
    elif isinstance(value, dict):
        for field, inner in value.items():
            if not field.startswith("__"):
                yield from _vectors(f"{name}.{field}" if name else field, inner, depth + 1)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1):
        for number, inner in enumerate(value[:_MOST_COLUMNS], 1):
            yield from _vectors(f"{name}{number}", inner, depth + 1)
    elif isinstance(value, str) and name.lower().endswith("timeunit"):
        yield name, np.array([_SECONDS.get(value.strip().lower().removesuffix("s"), np.nan)])
    elif isinstance(value, int | float | np.ndarray) and (array := np.asarray(value)).dtype.kind in "biuf":
        if array.ndim < 2:
            yield name, array.astype(np.float64).reshape(-1)
        elif array.ndim == 2 and min(array.shape) <= _MOST_COLUMNS:
            for number, column in enumerate(array.T if len(array) >= len(array.T) else array, 1):
                yield f"{name}{number}", column.astype(np.float64)


def main() -> None:
    """Convert the input."""
    from scipy.io import loadmat

    data, limit = sys.stdin.buffer.read(), int(sys.argv[1])
    if (_unpacked_size(data, limit) if data.startswith(b"MATLAB") else len(data)) > limit:
        sys.exit(3)
    found: dict[str, Any] = {}
    for name, values in islice(_vectors("", loadmat(io.BytesIO(data), simplify_cells=True)), _MOST_COLUMNS):
        found[f"{name} #{len(found) + 1}" if name in found else name] = values
    packed = io.BytesIO()
    np.savez(packed, *found.values(), names=np.array(list(found), str))
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    main()
