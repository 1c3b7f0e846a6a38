"""A program that turns the .mat file on its input into an .npz file of vectors on its output.

Its argument is the most bytes that the file may unpack to. Beyond that it exits with status 3.
"""

import io
import struct
import sys
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

_HEADER_BYTES, _COMPRESSED = 128, 15
_MOST_COLUMNS, _DEEPEST = 1000, 4


def _unpacked_size(data: bytes, limit: int) -> int:
    """Add up the variables, but unpack no more than the limit."""
    order, at, total = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while at + 8 <= len(data) and total <= limit:
        kind, size = struct.unpack_from(order + "II", data, at)
        body, at = data[at + 8 : at + 8 + size], at + 8 + size
        total += len(zlib.decompressobj().decompress(body, limit + 1 - total)) if kind == _COMPRESSED else len(body)
    return total


def _vectors(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and depth < _DEEPEST:
        for field, inner in value.items():
            if not field.startswith("__"):
                yield from _vectors(f"{name}.{field}" if name else field, inner, depth + 1)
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
    if _unpacked_size(data, limit) > limit:
        sys.exit(3)
    found = dict(list(_vectors("", loadmat(io.BytesIO(data), simplify_cells=True)))[:_MOST_COLUMNS])
    packed = io.BytesIO()
    np.savez(packed, *found.values(), names=np.array(list(found), str))
    sys.stdout.buffer.write(packed.getvalue())


if __name__ == "__main__":
    main()
