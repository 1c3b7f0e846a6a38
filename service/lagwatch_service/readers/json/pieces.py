"""Parse JSON and JSON Lines a piece at a time.

A parser holds the GIL until it returns, so it is only ever shown a window of the text. A value that fits the window is
parsed whole. A longer array is cut after some item and closed with a bracket: if that parses, the cut was a true one.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from ...batch import ReadError

Fields = Iterable[tuple[str, Any]]
"""An object of columns. A long array comes as an iterator of lists, to be used up before the next field."""

_WINDOW = 1 << 16
_RUN = 2048
_NOT_BLANK = re.compile(r"[^ \t\r\n]")


class Repeating(dict[str, Any]):
    """An object in which the key `twice` came more than once."""

    twice: str


class Nested:
    """The object under a long record's key "loads". Its fields are to be used up before the record's next one."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        found = Repeating(found)
        found.twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return found


def _integer(text: str) -> int | float:
    return int(text) if len(text) < 40 else float(text)


_parse = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer).raw_decode


def holds_columns(value: Any) -> bool:
    """Tell an object of columns from one sample."""
    if not isinstance(value, dict):
        return False
    if "u" in value:
        return type(value["u"]) is list
    if type(value.get("y")) is list:
        return True
    return 2 * sum(type(field) is list for field in value.values()) > len(value)


def pieces(text: Iterator[str]) -> Iterator[list[Any] | Fields]:
    """Yield the samples in order: as lists of items, each of which should be an object, and as objects of columns."""
    scanner = _Scanner(text)
    run: list[Any] = []
    if not scanner.peek():
        raise ReadError('there is no JSON in it; send samples such as {"u": 1.0, "y": 0.3}')
    while first := scanner.peek():
        if first not in "[{":
            raise scanner.fault("expecting an object or a list")
        value = scanner.short_object() if first == "{" else None
        single = value is not None and not holds_columns(value)
        if run and (not single or len(run) == _RUN):
            yield run
            run = []
        if single:
            run.append(value)
        elif first == "[":
            yield from scanner.items()
        else:
            yield scanner.fields() if value is None else value.items()
    if run:
        yield run


def chunks_of(value: Any) -> Iterable[list[Any]] | None:
    """Return a field's items as lists, or None if it is not an array."""
    return [value] if type(value) is list else value if isinstance(value, Iterator) else None


class _Scanner:
    """A position in a window of text, which reaches `_WINDOW` characters further unless the text ends."""

    def __init__(self, text: Iterator[str]) -> None:
        self._source = text
        self.text, self.at = "", 0
        self._line, self._column = 1, 1  # of the window's start
        self._ended = False

    def _place(self) -> tuple[int, int]:
        breaks = self.text.count("\n", 0, self.at)
        column = self.at - self.text.rfind("\n", 0, self.at) if breaks else self._column + self.at
        return self._line + breaks, column

    def peek(self) -> str:
        """Skip blanks and return the next character, which is empty at the end."""
        while True:
            found = _NOT_BLANK.search(self.text, self.at)
            self.at = found.start() if found else len(self.text)
            if self._ended or len(self.text) - self.at >= _WINDOW:
                return found[0] if found else ""
            self._line, self._column = self._place()
            piece = next(self._source, None)
            self.text, self.at, self._ended = self.text[self.at :] + (piece or ""), 0, piece is None

    def fault(self, problem: str) -> ReadError:
        """Make the error for the current position."""
        line, column = self._place()
        found = self.text[self.at : self.at + 12]
        place = f"at {found!r}" if found.strip() else "where it ends"
        return ReadError(f"line {line}, column {column}: not valid JSON {place}: {problem}")

    def _expect(self, marks: str) -> str:
        if not (found := self.peek()) or found not in marks:
            raise self.fault("expecting " + " or ".join(map(repr, marks)))
        self.at += 1
        return found

    def _short(self) -> Any:
        """Parse a value that fits the window."""
        try:
            value, self.at = _parse(self.text, self.at)
        except RecursionError:
            raise self.fault("it is nested too deeply; a sample is a flat object") from None
        return value

    def _value(self) -> Any:
        self.peek()
        try:
            return self._short()
        except json.JSONDecodeError as error:
            if not self._ended and (error.pos > len(self.text) - 64 or error.msg.startswith("Unterminated")):
                raise self.fault("this item is far too long for a sample") from None
            self.at = error.pos
            raise self.fault(error.msg[0].lower() + error.msg[1:].removesuffix(" at")) from None

    def short_object(self) -> dict[str, Any] | None:
        """Parse an object; None if it is long or faulty, and has to be taken field by field."""
        start = self.at
        with suppress(json.JSONDecodeError):
            value: dict[str, Any] = self._short()
            if type(value) is dict or not holds_columns(value):
                return value
        self.at = start
        return None

    def fields(self, is_nested: bool = False) -> Iterator[tuple[str, Any]]:
        """Yield the fields of an object."""
        self._expect("{")
        if is_nested and self.peek() == "}":
            self.at += 1
            return
        while True:
            if self.peek() != '"':
                raise self.fault("expecting a key in double quotes")
            key = self._value()
            self._expect(":")
            if self.peek() == "[":
                yield key, (items := self.items())
                for _ in items:  # whatever the caller left
                    pass
            elif key == "loads" and self.peek() == "{" and not is_nested:
                yield key, Nested(inner := self.fields(is_nested=True))
                for _ in inner:
                    pass
            else:
                yield key, self._value()
            if self._expect(",}") == "}":
                return

    def items(self) -> Iterator[list[Any]]:
        """Yield the items of an array, a list at a time."""
        self._expect("[")
        if self.peek() == "]":
            self.at += 1
            return
        size = 256  # grows, so that many short arrays don't each cost a whole window
        while True:
            yield self._some_items(size)
            size = min(4 * size, _WINDOW)
            if self._expect(",]") == "]":
                return

    def _some_items(self, size: int) -> list[Any]:
        """Parse at least one item, and stop before a comma or the closing bracket."""
        objects = self.peek() == "{"
        window = self.text[self.at : self.at + size]
        cut = window.rfind("}") + 1 if objects else max(window.rfind(","), window.rfind("]"), 0)
        with suppress(json.JSONDecodeError, RecursionError):
            whole, end = _parse(f"[{window[:cut]}]")
            if whole:
                self.at += end - 2
                return list(whole)
        found = [self._value()]
        while len(found) < size // 64 and self.peek() == ",":
            self.at += 1
            found.append(self._value())
        return found
