"""The options that settle what a file leaves open."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from lagwatch.record import MAX_LOADS

from ..batch import ReadError
from ..phrases import quote

_NOT_CHARACTER_SETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}
MOST_BYTES_FOR_SPARE = 32 << 20
"""Reading every column of a larger file would take several times as long as its answer."""
CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "between": ("interpolate", "hold", "missing"),
    "quality": ("use", "ignore"),
}
"""The options that take one of a few words."""


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """How to read a table. Whatever is None is found from the file.

    Attributes:
        u: the input's column: a name in any letter case, with or without its unit, or a number from 1.
        y: the output's column.
        t: the column of stamps; "none" ignores them.
        seq: the column of sample numbers; "none" ignores them.
        decimal: the decimal mark.
        date_order: the order of day, month and year in a date such as 01/02/2026.
        encoding: the character set of a text file with no byte-order mark.
        sheet: a workbook's sheet, by name or by number from 1.
        max_rows: the most samples to take.
        max_bytes: the most that gzip data or a workbook may unpack to.
        option_style: how messages spell an option: "--{}" gives `--date-order`, "?{}=" gives `?date_order=`.
        between: what y is between its values. "missing" also keeps an empty cell of u from being filled.
        time_zone: the zone of dates that name none, such as Europe/Berlin.
        missing: words or numbers that stand for a missing value.
        quality: "ignore" takes values whatever their quality flags say.
        needs_u: False takes a file of one signal as y alone. So does `u="none"`.
        y_alone: take no column as u unless it is called that, or the option `u` names it.
        setpoint: the setpoint's column; "none" takes none, however plain its name.
        manual: the column of the loop's mode, or "none". "MODE=0" also gives the value that means manual.
        run: the column that tells a file's experiments apart, or "none".
        load: the columns of measured disturbances and other inputs.
        keeps_spare: also read the columns of numbers that have no role.
    """

    u: str | None = None
    y: str | None = None
    t: str | None = None
    seq: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    max_rows: int | None = None
    max_bytes: int | None = None
    option_style: str = "--{}"
    between: Literal["interpolate", "hold", "missing"] | None = None
    time_zone: str | None = None
    missing: Sequence[str] = ()
    quality: Literal["use", "ignore"] | None = None
    needs_u: bool = True
    y_alone: bool = False
    setpoint: str | None = None
    manual: str | None = None
    run: str | None = None
    load: Sequence[str] = ()
    keeps_spare: bool = False

    def __post_init__(self) -> None:
        if "{}" not in self.option_style:
            raise ReadError("option_style needs {} where the option's name goes", option="option_style")
        for name in ("u", "y", "t", "seq", "sheet", "setpoint", "manual", "run"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise ReadError(f"{self.spell(name)} needs a name, or a number from 1", option=name)
        for name, allowed in CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in allowed:
                raise ReadError(f"{self.spell(name)} takes {' or '.join(allowed)}, not {quote(value)}", option=name)
        for name in ("max_rows", "max_bytes"):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int) or value < 0):
                raise ReadError(f"{self.spell(name)} takes a whole number from 0, not {quote(value)}", option=name)
        if self.encoding is not None:
            _check_encoding(self.encoding)
        if isinstance(self.missing, str):
            object.__setattr__(self, "missing", (self.missing,))
        if isinstance(self.load, str):
            object.__setattr__(self, "load", (self.load,))
        if not all(isinstance(name, str) and name.strip() for name in self.load):
            raise ReadError(f"{self.spell('load')} needs a name, or a number from 1", option="load")
        if len(self.load) > MAX_LOADS:
            problem = f"{self.spell('load')} is given {len(self.load)} times"
            raise ReadError(f"{problem}; name at most {MAX_LOADS} loads", option="load")
        try:
            ZoneInfo(self.time_zone or "UTC")
        except (KeyError, ValueError, OSError):
            problem = f"{quote(self.time_zone)} is not a known time zone"
            raise ReadError(f"{problem}; write one such as Europe/Berlin or UTC", option="time_zone") from None

    def spell(self, name: str, value: str = "") -> str:
        """Write an option, and a value for it, as the user would type them."""
        if self.option_style.startswith("-"):
            name = name.replace("_", "-")
        option = self.option_style.replace("{}", name)
        return f"{option} {value}" if value and not option.endswith("=") else option + value


def _check_encoding(name: str) -> None:
    """Raise ReadError unless `name` is a character set that Python knows."""
    try:
        if codecs.lookup(name).name not in _NOT_CHARACTER_SETS:
            "a".encode(name)
            return
    except (LookupError, ValueError):
        pass
    raise ReadError(f"{quote(name)} is not a known encoding; try utf-8, utf-16 or cp1252", option="encoding")
