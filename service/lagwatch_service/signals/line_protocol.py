"""Read InfluxDB line protocol. A bad line costs only itself."""

import re
from collections.abc import Iterator
from typing import NamedTuple, TypedDict, cast

from line_protocol_parser import LineFormatError, parse_line

from lagwatch.timing.dates import PER_SECOND, is_plausible, unit_of

from ..batch import MAX_MAGNITUDE, TooLarge
from .names import field_name, series_name
from .readings import LATEST_STAMP, Readings, check_name, check_value, word_value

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
_FIELD = rb'(?:[^\\=\n]++|\\.)++=(?:"(?:[^\\"]++|\\[\s\S])*+"(?![^,\s])|[^",\s]++)'
_FIELDS = re.compile(rb"\s*+(?:[^\\ \n]++|\\.)++ %b(?:,%b)*+" % (_FIELD, _FIELD))
"""A series and its fields, as far as they are whole. Text runs to the next quotation mark, on any line, and counts
only if the field ends there. So a mark that was left open swallows no line, and costs one look at the next mark."""


_Series = tuple[list[float], list[float]]


class BadLines(NamedTuple):
    """How many lines were left out, and what is wrong with the first few."""

    total: int
    complaints: list[str]


def read_lines(data: bytes, readings: Readings, precision: str | None, now: float) -> BadLines:
    """Add each numeric field to `readings`. `precision` is one of PRECISIONS, "auto", or None if it wasn't given.

    Raises:
        TooLarge: beyond a limit.
    """
    total, complaints, stamp, t = 0, [], None, now
    known: dict[tuple[object, ...], list[_Series]] = {}
    for number, point in _points(data):
        try:
            if isinstance(point, str):
                raise ValueError(point)
            if point["time"] != stamp:  # an agent gives all that it gathers at once one stamp
                t, stamp = now if point["time"] is None else _seconds(point["time"], precision, now), point["time"]
            _add(readings, point, t, known)
        except TooLarge:
            raise
        except ValueError as error:
            total += 1
            if total <= _MOST_NAMED:
                complaints.append(f"line {number}: {error}")
    return BadLines(total, complaints)


class _Point(TypedDict):
    measurement: str
    tags: dict[str, str]
    fields: dict[str, float | str]
    time: int | None


def _points(data: bytes) -> Iterator[tuple[int, _Point | str]]:
    """Yield each line's number, with its point or with what is wrong."""
    data, start, number = data.removeprefix(b"\xef\xbb\xbf") + b"\n", 0, 1
    while (end := data.find(b"\n", start)) >= 0:
        line = data[start:end].strip()
        if line and not line.startswith(b"#"):
            point = _parse(line)
            # Telegraf leaves line ends raw within text.
            if isinstance(point, str) and b'"' in line and (whole := _FIELDS.match(data, start)) and whole.end() > end:
                end = data.index(b"\n", whole.end())
                yield number, _parse(data[start:end].strip())
                number += data.count(b"\n", start, end)
            else:
                yield number, point
        start, number = end + 1, number + 1


def _parse(line: bytes) -> _Point | str:
    if len(line) > _LONGEST_LINE:
        return f"it is over {_LONGEST_LINE:,} bytes long; split its fields over several lines"
    try:
        if b"\0" not in line and (found := parse_line(line.decode().strip())):
            return cast(_Point, found)
        reason = "it holds no point"
    except UnicodeError:
        return "it is not valid UTF-8"
    except (LineFormatError, ValueError, OverflowError) as error:
        reason = str(error).rstrip(".")[:120]
    return f"{reason}; write a line such as 'pump,site=a flow=51.2 1767225600000000000'"


def _seconds(stamp: int, precision: str | None, now: float) -> float:
    if precision == "auto":  # as InfluxDB 3 does: the coarsest unit that keeps the stamp before the year 2128
        precision = next((unit for unit, count in PER_SECOND.items() if abs(stamp) < 5e9 * count), "ns")
    length, parts = PRECISIONS[precision or "ns"]
    seconds = stamp * length / parts
    # Whole seconds of a first day are more likely counted from a run's start than a date in the wrong unit.
    is_counted = seconds < 86_400 and seconds.is_integer()
    if not is_plausible(seconds, now) and not is_counted and (unit := unit_of(stamp, now)):
        if precision is None:
            return stamp / PER_SECOND[unit]
        raise ValueError(f"its stamp is a date only in another unit than '{precision}'; set ?precision={unit}")
    if abs(seconds) > LATEST_STAMP:
        raise ValueError("its stamp lies after the year 5000; set ?precision= to the unit of the stamps")
    return seconds


def _add(readings: Readings, point: _Point, t: float, known: dict[tuple[object, ...], list[_Series]]) -> None:
    """`known` holds, for each shape of line so far that was all numbers, where its fields go. Most lines repeat one."""
    fields = point["fields"]
    shape, sent = (point["measurement"], *point["tags"].items(), *fields), fields.values()
    if (places := known.get(shape)) and readings.count + len(places) <= readings.most:
        for value in sent:
            if isinstance(value, str) or not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
                break
        else:
            for at, value in enumerate(sent):
                stamps, values = places[at]
                stamps.append(t)
                values.append(float(value))
            readings.count += len(places)
            return
    series, found = series_name(point["measurement"], point["tags"]), []
    for field, given in fields.items():
        number = word_value(given) if isinstance(given, str) else given
        if number is not None:  # other text is no reading, and no fault either
            found.append((check_name(field_name(series, field)), check_value(number)))
    places = []
    for name, number in found:
        places.append(place := readings.make_room(name, 1))
        place[0].append(t)
        place[1].append(number)
    if len(places) == len(sent):
        known[shape] = places
