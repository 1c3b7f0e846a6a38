"""What one cell holds, and the shapes in which cells travel from a file to the parsers."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Literal, NamedTuple

from ...batch import Flags, Floats
from .column_names import is_unit
from .dates import readings, split_stamp

Row = tuple[int, list[str]]
"""A line's number, from 1, and its cells."""

JOINT = "\0"
"""Joins the cells of a chunk. No cell holds it."""

HEAD_ROWS = 5000
"""How far down a table may begin."""

HEAD_SIZE = 1 << 19
"""How many characters are searched for its beginning."""

ENOUGH_ROWS = 100
"""How many rows of values show a table's shape."""

MISSING = frozenset({"", "nan", "+nan", "-nan", "null", "none", "na", "n/a", "#n/a", "<na>", "#nv", "\\n"})

# A spreadsheet's errors begin like comments, but stand for a value.
_SHEET_ERROR = r"#(?:\w/\w|NV|[¡¿]?[\w/]+[!?])(?![^\s,;|])"
_COMMENT = re.compile(rf"\s*(?!{_SHEET_ERROR}|#{{3,}}[,;\t]\s*[-+\d#])(?:#+|%+|//+|```)")
_REFUSED = re.compile(rf"[+-]?inf(?:inity)?|{_SHEET_ERROR}|#{{3,}}", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?|\d{1,3}(?:[.,']\d{3})+(?:[.,]\d+)?)")
_WITH_UNIT = re.compile(r"[+-]?\d[\d.,]{0,40}(?:[eE][+-]?\d+)?(\s[^\s\d(\[{-]\S*|[%°]\S*)")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u00a0": "'", "\u202f": "'", "\u2009": "'"})
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)[dD](?=[+-]\d+$)")


class CellKind(Enum):
    """What a cell looks like."""

    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DATETIME = auto()
    SWITCH = auto()  # on, off, true or false
    REFUSED = auto()  # stands where a value would, but is none: infinity, or a spreadsheet's error
    WORD = auto()


STAMPS = frozenset({CellKind.DATE, CellKind.CLOCK, CellKind.DATETIME})
VALUES = STAMPS | {CellKind.NUMBER, CellKind.SWITCH}


class Numbers(NamedTuple):
    """A whole column of a file that stores numbers as such."""

    values: Floats
    is_blank: Flags | None = None
    dates: Literal["utc", "local"] | None = None
    """Given where they are seconds since 1970: on UTC's clock, or on one that the file doesn't name."""


@dataclass(slots=True)
class Source:
    """The rows of a text file or a sheet.

    Attributes:
        rows: every row but the comments, once.
        separator: a space for runs of blanks; None for a sheet or JSON.
        comments: the first comments, split like rows, as far as `rows` has been read.
        notes: what was chosen on the way.
        keyed: whether the rows are JSON records.
        whole: gives a column by its index, as numbers or as cells, where the file is stored by columns.
    """

    rows: Iterator[Row]
    separator: str | None
    comments: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    keyed: bool = False
    whole: Callable[[int], Numbers | Iterator[str]] | None = None

    @property
    def noun(self) -> str:
        """What the user's editor calls a row."""
        return "row" if self.separator is None else "line"


def kind_of(cell: str) -> CellKind:
    """Classify a cell, allowing either decimal mark and any order of dates."""
    text = tidy_number(cell)
    if text.lower() in MISSING:
        return CellKind.MISSING
    if _NUMBER.fullmatch(text) and not text.endswith(","):
        return CellKind.NUMBER
    if unit_after(cell):
        return CellKind.NUMBER
    if text.lower() in ("on", "off", "true", "false"):
        return CellKind.SWITCH
    if _REFUSED.fullmatch(text):
        return CellKind.REFUSED
    try:
        day, clock = split_stamp(cell)
    except ValueError:
        return CellKind.WORD
    if not day:
        return CellKind.CLOCK
    if all(days is None for days in readings(day)):
        return CellKind.WORD
    return CellKind.DATE if clock is None else CellKind.DATETIME


def unit_after(cell: str) -> str:
    """Return the unit of a cell such as "0.5 sec" or "20%"; otherwise nothing."""
    match = _WITH_UNIT.fullmatch(cell.strip())
    return match[1].strip() if match and is_unit(match[1]) else ""


def tidy_number(cell: str) -> str:
    """Trim a cell, and write typographic signs, full-width digits and Fortran's exponents in plain ASCII.

    Blanks and apostrophes between thousands all become `'`.
    """
    text = cell.strip()
    if not text.isascii():
        # Not NFKC throughout, which would make 102 of a ten with a superscript two.
        wide = (unicodedata.normalize("NFKC", c) if "\uff01" <= c <= "\uff5e" else c for c in text)
        text = "".join(wide).translate(_SIGNS)
    return _FORTRAN_EXPONENT.sub("e", text) if "D" in text or "d" in text else text


def uncomment(line: str) -> str | None:
    """Return the text of a comment, or None if the line is not one."""
    match = _COMMENT.match(line)
    return line[match.end() :] if match else None


def keeps_comment(comments: list[Row]) -> bool:
    """Tell whether the next comment is wanted: those among the first lines are, and one more to tell of the rest."""
    return not comments or comments[-1][0] <= HEAD_ROWS


def is_blank(cells: list[str]) -> bool:
    """Tell whether a row holds nothing but separators and blanks."""
    return not "".join(cells).strip()
