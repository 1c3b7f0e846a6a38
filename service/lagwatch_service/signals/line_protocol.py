"""Read InfluxDB line protocol. A bad line costs only itself."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from line_protocol_parser import LineFormatError, parse_line

from ..batch import TooLarge
from ..readers.tables.words import switch_value
from .names import field_name, series_name
from .readings import LATEST_STAMP, Readings, check_name, check_value

_UNITS = {
    "n ns nanosecond": (1, 10**9),
    "u us µ microsecond": (1, 10**6),
    "ms millisecond": (1, 1000),
    "s second": (1, 1),
    "m": (60, 1),
    "h": (3600, 1),
}
PRECISIONS = {word: seconds for words, seconds in _UNITS.items() for word in words.split()}
"""Each spelling of a stamp's unit, with its length as a ratio of seconds."""

_LONGEST_LINE = 1 << 16
_MOST_NAMED = 10
"""Bad lines that are named one by one."""
_MOST_TEXT_LINES = 64
"""A text field may run over so many lines. Beyond that, its quotation mark was left open."""
_OPEN_TEXT = re.compile(rb'(?:\\.|[^\\ ])++ (?:(?:\\.|[^\\=])++=(?:"(?:\\.|[^\\"])*+"|[^", ]++),)*+(?:\\.|[^\\=])++="')


class BadLines(NamedTuple):
    """How many lines were left out, and what is wrong with the first few."""

    total: int
    complaints: list[str]


def read_lines(data: bytes, readings: Readings, precision: tuple[int, int] | None, now: float) -> BadLines:
    """Add each numeric field to `readings`. With no `precision`, each stamp's size tells its unit.

    Raises:
        TooLarge: beyond a limit.
    """
    total, complaints = 0, []
    for number, point in _points(data):
        try:
            if isinstance(point, str):
                raise ValueError(point)
            _add(readings, point, now if point.time is None else _seconds(point.time, precision))
        except TooLarge:
            raise
        except ValueError as error:
            total += 1
            if total <= _MOST_NAMED:
                complaints.append(f"line {number}: {error}")
    return BadLines(total, complaints)


class _Point(NamedTuple):
    measurement: str
    tags: dict[str, str]
    fields: dict[str, float | str]
    time: int | None


def _points(data: bytes) -> Iterator[tuple[int, _Point | str]]:
    """Yield each line's number, with its point or with what is wrong."""
    lines, index = data.removeprefix(b"\xef\xbb\xbf").split(b"\n"), 0
    while index < len(lines):
        line, index = lines[index].strip(), index + 1
        if not line or line.startswith(b"#"):
            continue
        number, point = index, _parse(line)
        if isinstance(point, str) and _OPEN_TEXT.match(line[:_LONGEST_LINE]):
            # Telegraf leaves line ends raw within text. But an open mark must not swallow the good lines after it.
            for end in range(index, min(index + _MOST_TEXT_LINES, len(lines))):
                if not isinstance(_parse(lines[end].strip()), str):
                    break
                if b'"' in lines[end] and not isinstance(whole := _parse(b"\n".join(lines[index - 1 : end + 1])), str):
                    point, index = whole, end + 1
                    break
        yield number, point


def _parse(line: bytes) -> _Point | str:
    if len(line) > _LONGEST_LINE:
        return f"it is over {_LONGEST_LINE:,} bytes long; split its fields over several lines"
    try:
        if b"\0" not in line and (found := parse_line(line.decode().strip())):
            return _Point(found["measurement"], found["tags"], found["fields"], found["time"])
        reason = "it holds no point"
    except UnicodeError:
        return "it is not valid UTF-8"
    except (LineFormatError, ValueError, OverflowError) as error:
        reason = str(error).rstrip(".")[:120]
    return f"{reason}; write a line such as 'pump,site=a flow=51.2 1767225600000000000'"


def _seconds(stamp: int, precision: tuple[int, int] | None) -> float:
    if precision is None:  # as InfluxDB 3 does: the coarsest unit that keeps the stamp before the year 2128
        precision = next(((1, 1000**power) for power in range(3) if abs(stamp) < 5e9 * 1000**power), (1, 10**9))
    if abs(seconds := stamp * precision[0] / precision[1]) > LATEST_STAMP:
        raise ValueError("its stamp lies after the year 5000; set ?precision= to the unit of the stamps")
    return seconds


def _add(readings: Readings, point: _Point, t: float) -> None:
    series, found = series_name(point.measurement, point.tags), []
    for field, sent in point.fields.items():
        value = switch_value(sent) if isinstance(sent, str) else sent
        if value is not None:  # other text is no reading, and no fault either
            found.append((check_name(field_name(series, field)), check_value(value)))
    for name, value in found:
        stamps, values = readings.make_room(name, 1)
        stamps.append(t)
        values.append(value)
