"""Turn files and request bodies into batches of samples."""

from lagwatch.timing.grid import regularize

from ..batch import MAX_MAGNITUDE, MAX_SEQ, Batch, ReadError, TooLarge
from .compression import gunzip
from .files import read_file
from .json.samples import read_json
from .options import ReadOptions
from .tables.dates import parse_rfc3339
from .tables.table import read_table

__all__ = [
    "MAX_MAGNITUDE",
    "MAX_SEQ",
    "Batch",
    "ReadError",
    "ReadOptions",
    "TooLarge",
    "gunzip",
    "parse_rfc3339",
    "read_file",
    "read_json",
    "read_table",
    "regularize",
]
