"""The routes of signals and readings as plans, which both clients run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import Any

import numpy as np

from ..wire import PROBLEM_PREFIX, Binding, ReadingsReply, Signal, SignalPage
from .calls import path
from .link import Link, Plan

Reading = Mapping[str, Any] | tuple[str, Any, Any]
"""`{"signal", "t", "value"}`, or those three in a tuple. `t` and `value` are numbers, or arrays of one length. The
mapping may also have `standing`."""

_Row = tuple[float, str, float | None, bool]

_BATCH_SIZE = 10_000


def bind(link: Link, session: str, fields: dict[str, Any]) -> Plan[Binding]:
    """Bind a session."""
    body = Binding.model_validate(fields).model_dump(mode="json")
    return _read_binding(link, "PUT", session, body)  # type: ignore[return-value]


def binding(link: Link, session: str) -> Plan[Binding | None]:
    """Read a session's binding, which is None if it has none."""
    return _read_binding(link, "GET", session, None)


def _read_binding(link: Link, method: str, session: str, body: Any) -> Plan[Binding | None]:
    response, _ = yield from link.ask(link.request(method, path(session, "/signals"), body))
    if response.status_code == HTTPStatus.NOT_FOUND and f"{PROBLEM_PREFIX}not-bound" in response.text:
        return None
    link.check(response)
    try:  # a later release may add fields
        return Binding.model_validate_json(response.content, extra="ignore")
    except ValueError:
        raise link.stranger() from None


def unbind(link: Link, session: str) -> Plan[None]:
    """Unbind a session."""
    link.check((yield from link.ask(link.request("DELETE", path(session, "/signals"))))[0])


def signals(link: Link, contains: str) -> Plan[list[Signal]]:
    """Read every page of the signals heard."""
    found: list[Signal] = []
    query: dict[str, Any] = {"contains": contains or None, "limit": 10_000}
    while True:
        page = yield from link.fetch(SignalPage, link.request("GET", "/v1/signals", query=query))
        found += page.signals
        if page.next is None:
            return found
        query["cursor"] = page.next


def send_readings(link: Link, readings: Iterable[Reading]) -> Plan[ReadingsReply]:
    """Post readings in batches. They go in order of time, so that no signal runs ahead of its partner."""
    rows = sorted((row for reading in readings for row in _rows(reading)), key=lambda row: row[0])
    total = dict.fromkeys(ReadingsReply.model_fields, 0)
    start, size = 0, _BATCH_SIZE
    while start < len(rows):
        batch = rows[start : start + size]
        response, _ = yield from link.ask(link.request("POST", "/v1/readings", _body(batch)))
        if response.status_code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(batch) > 1:
            size = len(batch) // 2
            continue
        reply = link.read(ReadingsReply, response)
        total, start = {name: count + reply[name] for name, count in total.items()}, start + len(batch)
    return ReadingsReply(**total)


def _rows(reading: Reading) -> Iterator[_Row]:
    is_standing = isinstance(reading, Mapping) and bool(reading.get("standing"))
    name, t, value = (reading["signal"], reading["t"], reading["value"]) if isinstance(reading, Mapping) else reading
    if type(t) is float and (value is None or type(value) is float):
        stamps, values = [t], [math.nan if value is None else value]
    else:
        stamps, values = (np.atleast_1d(np.asarray(each, np.float64)).tolist() for each in (t, value))
    if len(stamps) != len(values):
        raise ValueError(f"{name!r} has {len(stamps)} stamps and {len(values)} values; give as many of each")
    for stamp, level in zip(stamps, values, strict=True):
        if not math.isfinite(stamp) or math.isinf(level):
            raise ValueError(f"{name!r} has a stamp or a value that is not finite; use None for a missing value")
        yield stamp, name, level if level == level else None, is_standing


def _body(rows: list[_Row]) -> list[dict[str, Any]]:
    series: dict[tuple[str, bool], dict[str, Any]] = {}
    for t, name, value, is_standing in rows:
        if (found := series.get((name, is_standing))) is None:
            found = series[name, is_standing] = {"signal": name, "t": [], "value": []}
            found |= {"standing": True} if is_standing else {}
        found["t"].append(t)
        found["value"].append(value)
    return list(series.values())
