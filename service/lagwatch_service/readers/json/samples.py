"""Read samples from JSON and JSON Lines, strictly.

This is the service's hottest path. A short body is parsed at once by pydantic's parser, which keeps the last of two
equal keys in silence; counting quotation marks shows whether it did. Anything else goes through `pieces`.
"""

import difflib
import json
import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from lagwatch.record import LOAD, MAX_LOADS

from ...batch import MAX_SEQ, Batch, ReadError, TooLarge
from ...phrases import plural, quote
from ..text.encoding import first_fault, text_pieces
from .pieces import Fields, Nested, Repeating, chunks_of, holds_columns, pieces
from .values import checked, plain_numbers, show

_SHORT = 1 << 18
_FURTHER = ("setpoint", "manual", "loads")
_KEYS = ("u", "y", "t", "seq", *_FURTHER)
_KNOWN = frozenset(_KEYS)
_ALIASES = {"input": "u", "in": "u", "x": "u", "output": "y", "out": "y", "time": "t", "timestamp": "t", "n": "seq"}
_ALIASES |= {"sp": "setpoint", "mode": "manual"}


class OtherKeys(ReadError):
    """JSON whose keys are not those of samples."""


def read_json(data: bytes, max_rows: int | None = None, *, needs_u: bool = True) -> Batch:
    """Read one object, an object of columns, a list of objects, or any number of these on lines of their own.

    >>> read_json(b'{"u": [1, -1], "y": [0.3, null], "seq": 40}').seq.tolist()
    [40, 41]

    Raises:
        TooLarge: beyond `max_rows`.
        ReadError: for anything else that is not samples. It names the row and the field.
    """
    has_u = needs_u or b'"u"' in data or b"\\" in data or b"\0" in data[:4]  # an escape or UTF-16 may hide the key
    if len(data) <= _SHORT and (batch := _read_short(data, max_rows, has_u)) is not None:
        return batch
    return read_in_pieces(data, max_rows, has_u)


def read_in_pieces(data: bytes, max_rows: int | None = None, has_u: bool = True) -> Batch:
    """Read JSON of any length and encoding, and name the place of any fault."""
    encoding = json.detect_encoding(data)
    if (start := first_fault(data, encoding)) is not None:
        name = encoding.removesuffix("-sig").upper()
        raise ReadError(f"byte {start + 1} is not valid {name}; write JSON as UTF-8", option="encoding")
    samples = _Samples(max_rows, has_u)
    for piece in pieces(text_pieces(data, encoding)):
        if isinstance(piece, list):
            samples.add_rows(piece)
        else:
            samples.add_columns(piece)
    return samples.batch()


def _read_short(data: bytes, max_rows: int | None, has_u: bool) -> Batch | None:
    """Read one valid document, or one sample a line. Return None for anything else, faults included."""
    try:
        try:
            value = from_json(data, cache_strings="keys")
        except ValueError:
            value = [from_json(line, cache_strings="keys") for line in data.splitlines() if line] or None
        samples = _Samples(max_rows, has_u)
        if holds_columns(value):
            samples.add_columns(value.items())
        else:
            samples.add_rows(value if type(value) is list else [value])
        return samples.batch() if data.count(b'"') == 2 * samples.strings else None
    except ValueError:
        return None


class _Samples:
    """The columns read so far.

    Attributes:
        strings: how many keys and stamps were taken.
    """

    def __init__(self, max_rows: int | None, has_u: bool) -> None:
        self.max_rows = max_rows
        self.signals = ("u", "y") if has_u else ("y",)
        self.columns: dict[str, array[Any]] = {"u": array("d"), "y": array("d"), "t": array("d"), "seq": array("q")}
        self.further: dict[str, array[float]] = {}
        """The signals that a sample may leave out. Each column ends with the last sample that had it."""
        self.rows = self.strings = 0
        self.first_without: dict[str, int] = {}

    def add_rows(self, items: list[Any]) -> None:
        """Take objects that hold one sample each."""
        for row, item in enumerate(items, self.rows + 1):
            if type(item) is not dict or not (self.signals[0] in item and "y" in item and item.keys() <= _KNOWN):
                raise not_a_sample(item, row)
        self.strings += (keys := sum(map(len, items)))
        for key in self.signals:
            self._extend(key, [item[key] for item in items])
        for key in ("t", "seq"):
            values = [item.get(key) for item in items]
            absent = values.count(None)
            if absent:
                self.first_without.setdefault(key, self.rows + values.index(None))
            if absent < len(values):
                self._extend(key, values[: values.index(None)] if absent else values)
                if absent and len(values) - absent > values.index(None):
                    raise self._on_some_only(key)
        if keys > len(self.signals) * len(items) and not set().union(*items).isdisjoint(_FURTHER):
            self._add_further_rows(items)
        self.rows += len(items)

    def _add_further_rows(self, items: list[dict[str, Any]]) -> None:
        rows = []
        for row, item in enumerate(items, self.rows + 1):
            given = ((key, item[key]) for key in _FURTHER if key in item)
            rows.append({name: value for key, field in given for name, value in self._named(key, field, row)})
        for name in dict.fromkeys(name for row in rows for name in row):
            self._extend_further(name, [row.get(name) for row in rows])

    def _named(self, key: str, value: Any, row: int) -> Iterator[tuple[str, Any]]:
        """Yield the columns that one of the further keys holds, under a record's names."""
        if value is None:
            return
        if key != "loads":
            yield key, value
            return
        if isinstance(value, Repeating):
            raise repeated_key(value.twice, row)
        if not isinstance(value, dict | Nested):
            raise ReadError(f'row {row}, field loads: it is not an object; write one such as {{"outdoor": 4.1}}')
        seen = set()
        for name, values in value.fields if isinstance(value, Nested) else value.items():
            if name in seen:
                raise repeated_key(name, row)
            if not name or not name.isprintable():
                raise ReadError(f"row {row}, field loads: {name[:40]!a} is no name; give each load a printable one")
            seen.add(name)
            self.strings += 1
            yield LOAD + name, values

    def _extend_further(self, name: str, values: list[Any]) -> int:
        is_new_load = name not in self.further and name.startswith(LOAD)
        if is_new_load and sum(known.startswith(LOAD) for known in self.further) == MAX_LOADS:
            raise ReadError(f"there are more than {MAX_LOADS} loads; send only those that the session names")
        _pad(column := self.further.setdefault(name, array("d")), self.rows)
        self._check_room(len(column) + len(values))
        if name == "manual":
            self.strings += sum(type(value) is str for value in values)
        if name != "manual" and len(values) > 8 and (numbers := plain_numbers(name, values)) is not None:
            column.frombytes(numbers.tobytes())
        else:
            column.extend([checked(name, value, row) for row, value in enumerate(values, len(column) + 1)])
        return len(values)

    def add_columns(self, fields: Fields) -> None:
        """Take an object of columns."""
        counts: dict[str, int] = {}
        single: dict[str, Any] = {}
        constant: dict[str, Any] = {}
        seen: set[str] = set()
        for key, value in fields:
            if key not in _KNOWN:
                raise _unknown_key(key, self.rows + 1)
            if key in seen:
                raise repeated_key(key, self.rows + 1)
            seen.add(key)
            if key in _FURTHER:
                for name, values in self._named(key, value, self.rows + 1):
                    if (chunks := chunks_of(values)) is None:
                        constant[name] = values
                    else:
                        counts[name] = sum(self._extend_further(name, chunk) for chunk in chunks)
            elif (chunks := chunks_of(value)) is None:
                single[key] = value
            else:
                counts[key] = sum(self._extend(key, chunk) for chunk in chunks)
        self.strings += len(seen)
        for key in self.signals:
            if key not in counts and key not in single:
                raise _absent_key(key, self.rows + 1)
        size = counts.get(self.signals[0], 1)
        for key, value in single.items():
            if key == "seq" and value is not None:
                self._count_from(checked(key, value, self.rows + 1), size)
            elif key in ("u", "y") or value is not None:
                counts[key] = self._extend(key, [value])
        for name, value in constant.items() if size else ():  # one value stands for every sample
            self._extend_further(name, [value])
            self.further[name].extend(self.further[name][-1:] * (size - 1))
        for key, count in counts.items():
            if count != size:
                raise ReadError(
                    f"row {self.rows + min(count, size) + 1}, field {key}: {self.signals[0]} has "
                    f"{plural(size, 'value')} and {key} has {count:,}; give each of them one for every sample"
                )
        for key in ("t", "seq"):
            if size and key not in counts and single.get(key) is None:
                self.first_without.setdefault(key, self.rows)
        self.rows += size

    def batch(self) -> Batch:
        """Return all that was taken."""
        if len(seq := self.columns["seq"]) == 1 and self.first_without.pop("seq", 0) > 0:
            self._count_from(seq.pop(), self.rows)
        for key in self.first_without:
            if self.columns[key]:
                raise self._on_some_only(key)
        u, y, t, seq = self.columns.values()
        for column in self.further.values():
            _pad(column, len(y))
        return Batch(
            np.frombuffer(u) if len(u) == len(y) else np.full(len(y), np.nan),
            np.frombuffer(y),
            np.frombuffer(t) if t else None,
            np.frombuffer(seq, np.int64) if seq else None,
            has_u=len(u) == len(y),
            further={name: np.frombuffer(column) for name, column in self.further.items()} if self.further else {},
        )

    def _count_from(self, first: int, count: int) -> None:
        if first + count - 1 > MAX_SEQ:
            checked("seq", MAX_SEQ + 1, len(self.columns["seq"]) + MAX_SEQ + 2 - first)
        for start in range(first, first + count, _SHORT):
            self._extend_checked("seq", np.arange(start, min(start + _SHORT, first + count), dtype=np.int64))

    def _extend(self, key: str, values: list[Any]) -> int:
        """Check values and add them to a column. Return how many they are."""
        column = self.columns[key]
        self._check_room(len(column) + len(values))
        numbers = plain_numbers(key, values) if len(values) > 8 else None
        if numbers is not None:
            self._extend_checked(key, numbers)
        elif values:
            self._check_unbroken(key)
            column.extend([checked(key, value, row) for row, value in enumerate(values, len(column) + 1)])
            if key == "t":
                self.strings += sum(type(value) is str for value in values)
        return len(values)

    def _check_room(self, rows: int) -> None:
        if self.max_rows is not None and rows > self.max_rows:
            raise TooLarge(f"there are more than {plural(self.max_rows, 'sample')}; send them in smaller batches")

    def _extend_checked(self, key: str, numbers: NDArray[Any]) -> None:
        self._check_unbroken(key)
        self.columns[key].frombytes(numbers.tobytes())

    def _check_unbroken(self, key: str) -> None:
        if len(self.columns[key]) < self.rows and key in self.first_without:
            raise self._on_some_only(key)

    def _on_some_only(self, key: str) -> ReadError:
        fix = "to every sample, to the first only, or to none" if key == "seq" else "to every sample or to none"
        return ReadError(f"row {self.first_without[key] + 1}, field {key}: only other samples have it; give it {fix}")


def _pad(column: "array[float]", rows: int) -> None:
    column.extend(array("d", [math.nan]) * (rows - len(column)))


def not_a_sample(item: Any, row: int) -> ReadError:
    """Make the error for an item that is not an object with the keys of a sample."""
    if isinstance(item, Repeating):
        return repeated_key(item.twice, row)
    if type(item) is not dict:
        return ReadError(f'row {row}: {show(item)} is not a sample; write an object such as {{"u": 1.0, "y": 0.3}}')
    if (key := next((key for key in item if key not in _KNOWN), None)) is not None:
        return _unknown_key(key, row)
    return _absent_key("y" if "u" in item else "u", row)


def _unknown_key(key: str, row: int) -> ReadError:
    names = {name: name for name in _KEYS} | _ALIASES
    nearest = names[difflib.get_close_matches(key[:40].lower(), names, n=1, cutoff=0.0)[0]]
    return OtherKeys(
        f"row {row}: unknown key {quote(key)}; the nearest known one is '{nearest}', and a sample has only "
        + ", ".join(_KEYS)
    )


def _absent_key(key: str, row: int) -> ReadError:
    return ReadError(f"row {row}, field {key}: it is absent; every sample needs u and y, with null for a missing value")


def repeated_key(key: str, row: int) -> ReadError:
    """Make the error for a key that an object has twice."""
    return ReadError(f"row {row}: the key {quote(key)} comes twice; keep one")
