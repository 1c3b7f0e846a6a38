"""Read a Parquet file. Only the columns that are used are unpacked."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np

from ...batch import ReadError, TooLarge
from ...phrases import listing, plural, quote
from ..options import ReadOptions
from ..tables.cells import ENOUGH_ROWS, JOINT, Numbers, Row, Source
from ..tables.layout import Layout
from .arrays import MOST_ROWS

PARQUET_MAGIC = b"PAR1"
_AT_ONCE = 1024
_USUAL_BYTES = 1 << 31
_MOST_COLUMNS = 10_000
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
"""In a second."""


def parquet_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """Return the file's flat columns as a table."""
    try:
        import pyarrow
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError:
        raise ReadError("reading Parquet needs pyarrow; install it with: pip install 'lagwatch[parquet]'") from None
    with _complaints():
        file = _File(pyarrow, data, options)
    source = Source(file.rows(), None, notes=file.notes, whole=file.column)
    return source, Layout(file.names, file.units, 0, list(islice(source.rows, ENOUGH_ROWS)))


@contextmanager
def _complaints() -> Iterator[None]:
    try:
        yield
    except ReadError:
        raise
    except Exception as error:  # the library raises whatever its parsing runs into
        raise ReadError(f"the Parquet file is damaged ({str(error)[:100]!a}); write it again") from None


class _File:
    """`arrow` is the library, which is an optional extra."""

    def __init__(self, arrow: Any, data: bytes, options: ReadOptions) -> None:
        self._arrow, self._file = arrow, arrow.parquet.ParquetFile(arrow.BufferReader(data))
        self._bytes_left = self._most_bytes = options.max_bytes or _USUAL_BYTES
        meta, schema = self._file.metadata, self._file.schema_arrow
        groups = [meta.row_group(number) for number in range(meta.num_row_groups)]
        most_rows = MOST_ROWS if options.max_rows is None else options.max_rows
        if max(meta.num_rows, sum(group.num_rows for group in groups)) > most_rows:
            raise TooLarge(f"there are more than {plural(most_rows, 'row')}; split the table into parts")
        if sum(group.total_byte_size for group in groups) > self._most_bytes or len(schema) > _MOST_COLUMNS:
            raise self._too_large()
        if len(set(schema.names)) < len(schema):
            raise ReadError("two columns of the Parquet file have one name; rename one of them")
        self._fields = [field for field in schema if self._is_flat(field.type) and not self._counts_rows(field, schema)]
        if not self._fields:
            raise ReadError("the Parquet file has no plain columns; it needs a column of numbers each for u and y")
        nested = [quote(field.name) for field in schema if not self._is_flat(field.type)]
        self.notes = [f"Left out {listing(nested)}, which hold no plain values."] if nested else []
        self.names = [self._name_of(field) for field in self._fields]
        self.units = ["s" if arrow.types.is_duration(field.type) else "" for field in self._fields]

    def _is_flat(self, kind: Any) -> bool:
        types = self._arrow.types
        return not (types.is_nested(kind) or types.is_binary(kind) or types.is_large_binary(kind))

    def _counts_rows(self, field: Any, schema: Any) -> bool:
        """pandas saves an index that has no name under one of its own."""
        with suppress(ValueError, KeyError, TypeError):
            is_index = field.name in json.loads(schema.metadata[b"pandas"])["index_columns"]
            return is_index and field.name.startswith("__index_level_") and self._arrow.types.is_integer(field.type)
        return False

    def _name_of(self, field: Any) -> str:
        is_timed = field.name.startswith("__index_level_") and self._arrow.types.is_temporal(field.type)
        return "time" if is_timed else str(field.name)

    def _too_large(self) -> TooLarge:
        return TooLarge(f"the Parquet file unpacks to over {self._most_bytes:,} bytes; save fewer rows or columns")

    def _pieces(self, names: list[str], size: int) -> Iterator[Any]:
        """A word that is stored once may fill every row, so what is unpacked is counted as it comes."""
        with _complaints():
            for piece in self._file.iter_batches(size, columns=names, use_threads=False):
                self._bytes_left -= piece.nbytes
                if self._bytes_left < 0:
                    raise self._too_large()
                yield piece

    def rows(self) -> Iterator[Row]:
        """Every row, as text."""
        number = 1
        for piece in self._pieces([field.name for field in self._fields], ENOUGH_ROWS):
            with _complaints():
                columns = [self._as_text(piece.column(field.name)) for field in self._fields]
            yield from enumerate(map(list, zip(*columns, strict=True)), number)
            number += piece.num_rows

    def column(self, index: int) -> Numbers | Iterator[str]:
        """One whole column: its numbers, or else its cells."""
        field, types = self._fields[index], self._arrow.types
        is_dated = types.is_timestamp(field.type)
        if not (
            is_dated or types.is_duration(field.type) or types.is_floating(field.type) or types.is_integer(field.type)
        ):
            return self._cells(field.name)
        with _complaints():
            parts = [self._as_numbers(piece.column(0)) for piece in self._pieces([field.name], 64 * _AT_ONCE)]
        values, is_null = (np.concatenate(each) for each in zip(*parts, strict=True))
        nulls = is_null if is_null.any() else None
        return Numbers(values, nulls, None if not is_dated else "utc" if field.type.tz else "local")

    def _cells(self, name: str) -> Iterator[str]:
        for piece in self._pieces([name], ENOUGH_ROWS):
            with _complaints():
                cells = self._as_text(piece.column(0))
            yield from cells

    def _as_numbers(self, values: Any) -> tuple[np.ndarray, np.ndarray]:
        """Stamps and durations come in seconds. A null is NaN, and is flagged."""
        is_null = values.is_null().to_numpy(zero_copy_only=False)
        if self._arrow.types.is_temporal(values.type):
            ticks = values.cast(self._arrow.int64()).fill_null(0).to_numpy()
            whole, rest = np.divmod(ticks, _TICKS[values.type.unit])
            return np.where(is_null, np.nan, whole + rest / _TICKS[values.type.unit]), is_null
        return values.to_numpy(zero_copy_only=False).astype(np.float64), is_null

    def _as_text(self, values: Any) -> list[str]:
        arrow = self._arrow
        if arrow.types.is_duration(values.type):
            return [repr(value) for value in self._as_numbers(values)[0].tolist()]
        is_zoned = arrow.types.is_timestamp(values.type) and bool(values.type.tz)
        cells = (values.cast(arrow.timestamp(values.type.unit)) if is_zoned else values).cast(arrow.string())
        return ["" if cell is None else cell.replace(JOINT, " ") + "Z" * is_zoned for cell in cells.to_pylist()]
