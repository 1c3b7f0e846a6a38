"""Find the columns that flag the quality of a value, and the rows that they flag."""

import re
from collections import Counter

import numpy as np

from ...batch import Flags
from .cells import JOINT, is_blank
from .column_names import fold
from .columns import Column
from .layout import Layout
from .words import is_good_quality

_NAME = re.compile(r"(?:(.*?)[ _.:/(\[-]*)?(?:quality|qualität|qual|status(?: ?code)?|\bq|\bflag|(good|valid))[)\]]?")
_OPC_GOOD = range(192, 220)
"""Classic OPC's codes for a good value."""
_UA_UNCERTAIN = 1 << 30
"""OPC UA's status codes for values that are not good begin here, and 0 is good."""


def names_quality(name: str) -> bool:
    """Tell whether a column is named like one of quality flags."""
    return bool(_NAME.fullmatch(fold(name)))


def quality_columns(layout: Layout) -> list[int]:
    """The columns that are named like quality flags and hold such. A product's quality, say, is a measurement."""
    found = []
    for column, name in enumerate(layout.names):
        if match := _NAME.fullmatch(fold(name)):
            cells = {row[column].strip() for _, row in layout.head if column < len(row) and not is_blank(row)} - {""}
            numbers = {int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 12}
            is_boolean = any(cell.lower() in ("true", "false") for cell in cells)
            in_words = any(is_good_quality(cell) is not None for cell in cells) and is_boolean == bool(match[2])
            # One unknown word throughout is "good" in another language. Under "status", it may be a loop's mode.
            in_words |= len(cells) == 1 and min(cells)[0].isalpha() and "qual" in fold(name) and not is_boolean
            is_classic = 192 in numbers and all(number < 96 and number % 4 == 0 for number in numbers - {*_OPC_GOOD})
            is_ua = all(number == 0 or number >= _UA_UNCERTAIN for number in numbers)
            if cells and ((in_words and not numbers) or (len(numbers) == len(cells) and (is_classic or is_ua))):
                found.append(column)
    return found


def flags_for(layout: Layout, qualities: list[int], column: int) -> int | None:
    """The quality column of a column of values: the one named after it, or after none, and then the nearest."""
    own, general = fold(layout.names[column]), []
    for quality in qualities:
        match = _NAME.fullmatch(fold(layout.names[quality]))
        stem = (match[1] or "") if match else ""
        if stem and re.fullmatch(rf"{re.escape(stem)}(?:[ _.:/-]*(?:value|val)| ?[(\[].*)?", own):
            return quality
        if not any(stem and fold(name).startswith(stem) for i, name in enumerate(layout.names) if i != quality):
            general.append(quality)
    if len(general) == 1:
        return general[0]
    return column + 1 if column + 1 in general else None


def flagged(quality: Column) -> Flags:
    """Tell for each row whether its flag is other than good. Among unknown flags, the commonest is the good one."""
    counts = Counter(cell.strip() for chunk in quality.chunks for cell in chunk.split(JOINT))
    del counts[""]
    good = {flag for flag in counts if is_good_quality(flag) or (flag.isascii() and flag in map(str, _OPC_GOOD))}
    if not good and (unknown := [flag for flag, _ in counts.most_common() if is_good_quality(flag) is None]):
        good = {"0"} if any(flag.isdigit() and len(flag) == 10 for flag in unknown) else {unknown[0]}
    good.add("")
    return np.fromiter((cell.strip() not in good for cell in quality.cells()), bool, len(quality))
