"""A short cut for the CSV that programs send. Finding out a table's layout costs nearly as much as its samples do."""

from contextlib import suppress
from itertools import permutations

import numpy as np
from pydantic_core import from_json

from ...batch import MAX_MAGNITUDE, MAX_SEQ
from .. import Batch

_HEADERS = {
    ",".join(names).encode(): names for columns in (("u", "y"), ("u", "y", "seq")) for names in permutations(columns)
}
_NUMERALS = b"0123456789+-.eE"


def _numbers(cells: bytes) -> list[float]:
    """Read cells that each end in a comma. A JSON parser is quickest, but refuses `+1` and drops the sign of `-0`."""
    if b"-0," not in cells:
        with suppress(ValueError):
            return list(from_json(b"[%b]" % cells[:-1]))
    return list(map(float, cells[:-1].split(b",")))


def read_plain_csv(data: bytes, max_rows: int) -> Batch | None:
    """Read full rows of plain numbers under `u`, `y` and perhaps `seq`, just as `read_file` would.

    Return None for anything else, faults included.
    """
    header, _, body = data.replace(b"\r\n", b"\n").partition(b"\n")
    names, rows = _HEADERS.get(header), body.count(b"\n")
    if names is None or not 0 < rows <= max_rows or not body.endswith(b"\n"):
        return None
    if body.translate(None, _NUMERALS) != (b"," * (len(names) - 1) + b"\n") * rows:
        return None
    try:
        values = np.array(_numbers(body.replace(b"\n", b",")), np.float64)
    except (ValueError, OverflowError):
        return None
    if np.abs(values).max() > MAX_MAGNITUDE:
        return None
    columns = dict(zip(names, values.reshape(rows, -1).T.copy(), strict=True))
    if (seq := columns.get("seq")) is None:
        return Batch(columns["u"], columns["y"])
    if (seq != np.rint(seq)).any() or np.abs(seq).max() >= MAX_SEQ:
        return None
    return Batch(columns["u"], columns["y"], None, seq.astype(np.int64))
