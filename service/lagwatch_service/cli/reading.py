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


def load(
    file: str,
    reading: Mapping[str, Any],
    settings: Mapping[str, Any],
    *,
    spare: bool = False,
    data: bytes | None = None,
) -> Batch:
    """Read a file, or stdin for "-". With `spare`, also read the columns that have no role.

    `data` are its bytes, if they have been read already.
    """
    if isinstance(reading.get("y"), list):
        raise Failure("--y is given several times, which only identify --oscillations takes; give one")
    with explained(file):
        options = ReadOptions(**reading, needs_u=False, y_alone="oscillations" in settings)
        data = contents(file) if data is None else data
        batch = read_file(data, replace(options, keeps_spare=spare and len(data) <= MOST_BYTES_FOR_SPARE))
    if not len(batch):
        raise Failure(f"{title(file)} holds no samples")
    return batch


def contents(file: str) -> bytes:
    """A file's bytes, or stdin's. Either half of a COMTRADE record brings the other along."""
    if file == "-":
        return sys.stdin.buffer.read()
    path = Path(file)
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
