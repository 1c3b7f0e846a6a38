"""Turn an MQTT message into readings."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from lagwatch.timing.dates import is_plausible

from ..batch import MAX_MAGNITUDE
from ..phrases import quote
from ..readers.tables.cells import MISSING
from ..readers.tables.words import means_no_value
from ..signals.readings import LATEST_STAMP, check_name, check_stamp, word_value

_LARGEST_PAYLOAD, _MOST_VALUES, _DEEPEST = 1 << 18, 2000, 8
_TIME_KEYS = ("t", "time", "timestamp")
_NEAR_SECONDS = 86_400
"""A key that was no stamp becomes one only this near the present: an uptime in ms passes through the years."""
MOST_REMEMBERED = 100_000
"""Topics or signals of which a bridge keeps anything."""

Values = list[tuple[str, float | None]]


class Payload(NamedTuple):
    """A message's own stamp, if it has one, and each signal's value."""

    stamp: float | None
    values: Values


def read_payload(
    topic: str,
    payload: bytes,
    now: float,
    time_key: str | None = None,
    zone: ZoneInfo | None = None,
    doubted: dict[tuple[str, str], None] | None = None,
) -> Payload:
    """Read a message. Text that is no value is passed over.

    Args:
        time_key: the key that holds the stamp, which is taken at its word. Any other must give a plausible date.
        doubted: the topics and keys that have looked like a stamp by name only. This adds to them.

    Raises:
        ValueError: for a message that can't be used. The text says why.
    """
    if len(payload) > _LARGEST_PAYLOAD:
        raise ValueError(f"it is over {_LARGEST_PAYLOAD:,} bytes long")
    text = payload.decode("utf-8-sig", "replace").strip()
    if not text.startswith(("{", "[")):
        return Payload(None, [(check_name(topic), value) for value in _as_value(text.strip('"'))] if text else [])
    try:
        leaves = dict(_leaves("", json.loads(text), _DEEPEST))
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None
    if time_key is not None and time_key in leaves:
        stamp: float | None = _as_stamp(leaves.pop(time_key), now, zone)
    else:
        stamp = _find_stamp(topic, leaves, now, zone, {} if doubted is None else doubted)
    values = [(check_name(f"{topic}:{path}"), value) for path, leaf in leaves.items() for value in _as_value(leaf)]
    if len(values) > _MOST_VALUES:
        raise ValueError(f"it holds over {_MOST_VALUES:,} values")
    return Payload(stamp, values)


def _find_stamp(
    topic: str, leaves: dict[str, Any], now: float, zone: ZoneInfo | None, doubted: dict[tuple[str, str], None]
) -> float | None:
    """Take the stamp out of the leaves. A temperature under `t`, or an uptime under `time`, stays among them."""
    keys = sorted((key for key in leaves if key.lower() in _TIME_KEYS), key=lambda key: _TIME_KEYS.index(key.lower()))
    for key in keys:
        with suppress(ValueError):
            stamp = _as_stamp(leaves[key], now, zone)
            if abs(stamp - now) <= _NEAR_SECONDS if (topic, key) in doubted else is_plausible(stamp, now):
                del leaves[key]
                return stamp
    if len(doubted) < MOST_REMEMBERED:
        doubted.update(dict.fromkeys((topic, key) for key in keys))
    return None


def _leaves(path: str, node: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if not isinstance(node, dict | list):
        yield path, node
    elif depth:
        for key, inner in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(f"{path}.{key}" if path else str(key), inner, depth - 1)


def _as_value(leaf: Any) -> list[float | None]:
    """One value, or none for text that is not one."""
    if isinstance(leaf, str):
        if (level := word_value(leaf)) is not None:
            return [level]
        if leaf.strip().lower() in MISSING - {""} or means_no_value(leaf):
            return [None]
    try:
        value = math.nan if leaf is None else float(leaf.replace("_", "?") if isinstance(leaf, str) else leaf)
    except ValueError:
        return []
    except OverflowError:
        return [None]
    return [value if abs(value) <= MAX_MAGNITUDE else None]


def _as_stamp(leaf: Any, now: float, zone: ZoneInfo | None) -> float:
    try:
        if isinstance(leaf, str) and not leaf.replace(".", "", 1).isdecimal():
            moment = datetime.fromisoformat(leaf.strip())
            # In the hour that comes twice, the nearer reading is the right one. With no zone, it is this machine's.
            ways = [moment.replace(tzinfo=moment.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1)]
            return check_stamp(min(ways, key=lambda t: abs(t - now)))
        if isinstance(leaf, bool):
            raise TypeError
        t = float(leaf)
        return check_stamp(next((t / scale for scale in (1, 1e3, 1e6) if abs(t) <= LATEST_STAMP * scale), t / 1e9))
    except (ValueError, TypeError, OverflowError, OSError):
        raise ValueError(f"its stamp {quote(leaf)} is no number or ISO 8601 time; see --time-key") from None
