"""Read what WPILib's SysId logs of a robot's mechanism: for each of its tests, a list of rows."""

import json
import re

import numpy as np

from ...batch import ReadError, TooLarge
from ...phrases import listing, plural, quote
from ..options import ReadOptions
from ..recorders.arrays import array_table
from ..tables.cells import Source
from ..tables.layout import Layout

_A_TEST = re.compile(rb'"(?:slow|fast)-(?:for|back)ward"\s*:\s*\[')
_SIDES = [f"{side} {what}" for what in ("voltage", "position", "velocity") for side in ("left", "right")]
_NAMES = {4: ["t", "voltage", "position", "velocity"], 9: ["t", *_SIDES, "angle", "angular rate"]}
"""By the length of a row: a simple mechanism, or a drivetrain."""


def is_sysid(data: bytes) -> bool:
    """Tell such a log by the name of its first test."""
    return bool(_A_TEST.search(data[:1024]))


def sysid_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """Return the tests one after another, as runs."""
    try:
        found = json.loads(data).items()
        tests = {name: np.array(rows, np.float64) for name, rows in found if isinstance(rows, list) and rows}
        table = np.concatenate(list(tests.values()))
        _, width = table.shape
        names = _NAMES[width]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise ReadError("this SysId log is damaged: each test must be a list of rows of 4 or 9 numbers") from None
    if options.max_rows is not None and len(table) > options.max_rows:
        raise TooLarge(f"there are more than {plural(options.max_rows, 'row')}; keep fewer tests")
    likely = {"u": names[1], "y": next(name for name in names if "velocity" in name)}
    notes = [f"Read a SysId log with {listing([quote(name) for name in tests])}."]
    if len(tests) == 1:
        return array_table(names, list(table.T), notes, likely=likely)
    runs = np.repeat(np.arange(len(tests), dtype=np.float64), [len(rows) for rows in tests.values()])
    return array_table([*names, "run"], [*table.T, runs], notes, likely=likely | {"run": "run"})
