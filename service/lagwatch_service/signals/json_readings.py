"""Read readings from JSON, strictly."""

import json
from typing import Any

from pydantic_core import from_json

from ..batch import MAX_MAGNITUDE, ReadError, TooLarge
from ..phrases import plural, quote
from ..readers.tables.dates import parse_rfc3339
from .readings import LATEST_STAMP, Readings, check_stamp, check_value

_FORM = '{"signal": "FIC101.PV", "t": 1767225600.0, "value": 51.2}'
_KEYS = frozenset({"signal", "t", "value"})


def read_readings(data: bytes, readings: Readings) -> Readings:
    """Add a list of readings, or one, to `readings`. `t` and `value` may be lists of equal length.

    Raises:
        TooLarge: beyond a limit.
        ReadError: for anything else that is wrong. It names the reading.
    """
    items = _parse(data)
    for number, item in enumerate(items, 1):
        try:
            is_standing = item.pop("standing", False) if type(item) is dict else False
            if type(is_standing) is not bool:
                raise ValueError("standing is not true or false")
            if type(item) is not dict or item.keys() != _KEYS or type(item["signal"]) is not str:
                raise ValueError(_what_is_wrong(item))
            t, value = item["t"], item["value"]
            if type(t) is float is type(value) and abs(t) <= LATEST_STAMP and abs(value) <= MAX_MAGNITUDE:
                stamps, values = readings.make_room(item["signal"], 1, is_standing)
                stamps.append(t)
                values.append(value)
            else:
                _add_checked(readings, item["signal"], t, value, is_standing)
        except TooLarge:
            raise
        except ValueError as error:
            raise ReadError(f"reading {number}: {error}") from None
    return readings


def _parse(data: bytes) -> list[Any]:
    """Parse with the quick parser, unless counting the strings leaves room for a key that comes twice."""
    try:
        value = from_json(data, cache_strings="keys")
        if type(value) is list and data.count(b'"') == 8 * len(value):
            return value
    except ValueError:
        pass
    try:
        value = json.loads(data, object_pairs_hook=once_each)
    except RecursionError:
        raise ReadError(f"the body nests too deeply; send a list such as [{_FORM}]") from None
    except ValueError as error:
        raise ReadError(f"the body is not JSON such as [{_FORM}]: {str(error)[:200]}") from None
    return value if type(value) is list else [value]


def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a JSON object, or raise ValueError if a key comes twice."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key[:40]!a} comes twice")
        found[key] = value
    return found


def _what_is_wrong(item: Any) -> str:
    if type(item) is not dict:
        return f"it is not an object such as {_FORM}"
    if unknown := item.keys() - _KEYS:
        return f"unknown key {min(unknown)[:40]!a}; a reading has only signal, t, value and standing"
    if absent := _KEYS - item.keys():
        return f"{min(absent)} is absent; write it as in {_FORM}"
    return "signal is not text; put the name in quotation marks"


def _add_checked(readings: Readings, name: str, t: Any, value: Any, is_standing: bool) -> None:
    t, value = (each if type(each) is list else [each] for each in (t, value))
    if len(t) != len(value):
        raise ValueError(f"there are {plural(len(t), 'stamp')} and {plural(len(value), 'value')}; give as many of each")
    if t:
        stamps, values = readings.make_room(name, len(t), is_standing)
        stamps += map(_stamp, t)
        values += map(_value, value)


def _stamp(t: Any) -> float:
    if type(t) in (int, float):
        return check_stamp(t)
    try:
        return check_stamp(parse_rfc3339(t if type(t) is str else ""))
    except ValueError:
        raise ValueError(
            f't {quote(t)} is not a time; write seconds as a number, or RFC 3339 such as "2026-01-01T00:00:00.020Z"'
        ) from None


def _value(value: Any) -> float:
    if value is None or type(value) in (int, float, bool):
        return check_value(value)
    raise ValueError(f"value {quote(value)} is not a number; write one with no quotes, or null if it is missing")
