"""Read the file that a command names."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..readers import Batch, ReadError, ReadOptions, read_file
from ..readers.options import MOST_BYTES_FOR_SPARE
from ..readers.recorders.sections import as_one_file, is_comtrade
from .flags import flag
from .output import Failure


def title(file: str) -> str:
    """Return what to call the file in an answer."""
    return "stdin" if file == "-" else Path(file).name


def load(file: str, reading: Mapping[str, Any], settings: Mapping[str, Any], *, spare: bool = False) -> Batch:
    """Read a file, or stdin for "-". With `spare`, also read the columns that have no role."""
    with explained(file):
        options = ReadOptions(**reading, needs_u=False, y_alone="oscillations" in settings)
        data = sys.stdin.buffer.read() if file == "-" else _contents(Path(file))
        batch = read_file(data, replace(options, keeps_spare=spare and len(data) <= MOST_BYTES_FOR_SPARE))
    if not len(batch):
        raise Failure(f"{title(file)} holds no samples")
    return batch


def _contents(path: Path) -> bytes:
    """A file's bytes. Either half of a COMTRADE record brings the other along."""
    data = path.read_bytes()
    other = {".cfg": ".dat", ".dat": ".cfg"}.get(path.suffix.lower())
    for sibling in (path.with_suffix(other), path.with_suffix(other.upper())) if other else ():
        if sibling.is_file():
            pair = (data, sibling.read_bytes()) if other == ".dat" else (sibling.read_bytes(), data)
            if is_comtrade(pair[0]):
                return as_one_file(*pair)
    return data


@contextmanager
def explained(file: str) -> Iterator[None]:
    """Turn a reader's complaint into a failure that names the file, and the flag that settles it."""
    try:
        yield
    except ReadError as error:
        hint = f" (see {flag(error.option)})" if error.option and flag(error.option) not in str(error) else ""
        raise Failure(f"{title(file)}: {error}{hint}") from None
