"""Read a file of any supported kind, told by its content."""

import re
from contextlib import suppress

from ..batch import Batch
from .compression import GZIP_MAGIC, gunzip
from .json.samples import OtherKeys, read_json
from .json.sysid import is_sysid, sysid_table
from .json.table import json_table
from .options import ReadOptions
from .recorders.matlab import is_matlab, matlab_table
from .recorders.parquet import PARQUET_MAGIC, parquet_table
from .recorders.sections import is_comtrade
from .recorders.wav import is_wav, wav_table
from .tables.cells import Source
from .tables.layout import Layout, find_layout
from .tables.table import DEFAULTS, open_source, read_rows

# An object, or an array of objects, arrays or values; not a preamble such as [Header] or [2026-01-01 10:00].
_JSON_START = re.compile(
    rb"""\s* (?:(?:\#|//|```)[^\n]*+\s*+)*+  # comments are not JSON, but its reader says so best
    (?: \{\s*(?:["'}]|$) | \[\s*(?:[{\[]|\]\s*$|$|(?:"[^"]*"|[-+.\deE]+|null|true|false|NaN)\s*,) )""",
    re.VERBOSE,
)
# Without these bytes, ASCII reads the same in UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
_ENCODING_BYTES = b"\x00\xef\xbb\xbf\xfe\xff"


def read_file(data: bytes, options: ReadOptions = DEFAULTS) -> Batch:
    """Read JSON, JSON Lines, delimited text, xlsx, Parquet, WAV, COMTRADE or .mat, plain or packed with gzip.

    Raises:
        TooLarge: beyond `options.max_rows` or `options.max_bytes`.
        ReadError: for anything else that is malformed or ambiguous.
    """
    if data.startswith(GZIP_MAGIC):
        data = gunzip(data, options.max_bytes)
    columns = options.u, options.y, options.t, options.seq, options.setpoint, options.manual, options.run, options.load
    if (
        _is_json(data)
        and not is_sysid(data)
        and not (any(columns) or options.encoding or options.between or options.missing)
    ):
        with suppress(OtherKeys):
            return read_json(data, options.max_rows, needs_u=options.needs_u)
    return read_rows(*open_table(data, options), options)


def open_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """The rows of a file of any kind that isn't packed, and the top of its table."""
    if is_matlab(data):
        return matlab_table(data, options)
    if is_wav(data):
        return wav_table(data, options)
    if data.startswith(PARQUET_MAGIC) and b"\0" in data[:4096]:  # and no header whose first name is PAR1
        return parquet_table(data, options)
    if is_comtrade(data):
        from .recorders.comtrade_record import comtrade_table  # its library loads pandas, where that is installed

        return comtrade_table(data, options)
    if _is_json(data):
        return (sysid_table if is_sysid(data) else json_table)(data, options)
    source = open_source(data, options)
    return source, find_layout(source, options)


def _is_json(data: bytes) -> bool:
    return bool(_JSON_START.match(data[:65536].translate(None, _ENCODING_BYTES)))
