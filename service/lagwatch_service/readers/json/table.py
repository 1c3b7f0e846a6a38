"""Read a JSON log, whose keys are its own, as a table: each key is a column, to be chosen as in any other table."""

import json
from collections.abc import Iterator
from itertools import chain, count, islice, zip_longest
from typing import Any

from ...batch import ReadError
from ...phrases import listing, quote
from ..options import ReadOptions
from ..tables.cells import ENOUGH_ROWS, JOINT, Row, Source
from ..tables.layout import Layout
from ..text.encoding import decode
from .pieces import Fields, chunks_of, pieces
from .samples import not_a_sample, repeated_key

_ABSENT = "(no such key)"  # a word, so that it is refused in a column that is in use
_MOST_KEYS = 1000


def json_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """Return the records as rows. The keys of the first records are the columns."""
    text, notes = decode(data, options)
    records = enumerate(_records(text, options.decimal == "comma"), 1)
    head = list(islice(records, ENOUGH_ROWS))
    names = list(dict.fromkeys(key for _, record in head for key in record)) or ["u", "y"]
    if len(names) > _MOST_KEYS:
        raise _too_many_keys()

    def rows(numbered: Iterator[tuple[int, dict[str, str]]]) -> Iterator[Row]:
        known, late = set(names), False
        for number, record in numbered:
            if not late and (late := not record.keys() <= known):
                keys = listing([quote(key) for key in record if key not in known])
                notes.append(f"Ignored keys that the first rows don't have, such as {keys} in row {number}.")
            yield number, [record.get(name, _ABSENT) for name in names]

    source = Source(rows(records), None, notes=notes, keyed=True)
    return source, Layout(names, [""] * len(names), 0, list(rows(iter(head))))


def _records(text: Iterator[str], comma: bool) -> Iterator[dict[str, str]]:
    row = 0
    for piece in pieces(text):
        if not isinstance(piece, list):
            for record in _transposed(piece, row + 1, comma):
                row += 1
                yield record
            continue
        for item in piece:
            row += 1
            if type(item) is not dict:
                raise not_a_sample(item, row)
            yield {key: _cell(value, comma) for key, value in item.items()}


def _transposed(fields: Fields, row: int, comma: bool) -> Iterator[dict[str, str]]:
    """Yield the records of an object of columns. Its other fields describe the whole, except a first `seq`."""
    columns: dict[str, Iterator[str]] = {}
    seen: set[str] = set()
    first = None
    for key, value in fields:
        if key in seen:
            raise repeated_key(key, row)
        seen.add(key)
        if len(seen) > _MOST_KEYS:
            raise _too_many_keys()
        if (chunks := chunks_of(value)) is not None:
            joined = [JOINT.join([_cell(item, comma) for item in chunk]) for chunk in chunks if chunk]
            columns[key] = chain.from_iterable(chunk.split(JOINT) for chunk in joined)
        elif key == "seq" and type(value) is int:
            first = value
    if not columns:
        raise ReadError(f"row {row}: this object is too long for a sample, and has no lists; write one list a column")
    for seq, cells in zip(count(first or 0), zip_longest(*columns.values(), fillvalue=_ABSENT)):
        yield dict(zip(columns, cells, strict=True)) | ({} if first is None else {"seq": str(seq)})


def _cell(value: Any, comma: bool) -> str:
    if isinstance(value, str):
        return value.replace(JOINT, " ").encode(errors="replace").decode() or "null"
    if isinstance(value, list | dict):
        return "[...]" if isinstance(value, list) else "{...}"
    if type(value) is float:
        return repr(value).replace(".", ",") if comma else repr(value)
    return json.dumps(value)


def _too_many_keys() -> ReadError:
    return ReadError(f"there are over {_MOST_KEYS:,} keys; write a list of samples, or one list for each column")
