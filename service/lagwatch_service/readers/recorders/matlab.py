"""Read the vectors in a MATLAB .mat file."""

import io
import struct
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from ...batch import ReadError, TooLarge
from ...phrases import listing, plural, quote
from ..options import ReadOptions
from ..tables.cells import Source
from ..tables.column_names import find_name, is_time_name
from ..tables.layout import Layout
from .arrays import array_table

_SECONDS = 60
_USUAL_BYTES = 1 << 31
_PERIODS, _RATES = ("ts", "dt", "sample_period", "sampletime"), ("fs", "samplerate", "sample_rate")
_TOO_LARGE = 3
"""The exit status with which `unpack_matlab` says so."""


def is_matlab(data: bytes) -> bool:
    """Version 4 has no mark of its own. It begins with a matrix's type, its shape, and the length of its name."""
    if data.startswith(b"MATLAB ") or len(data) < 22:
        return data[126:128] in (b"IM", b"MI")
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5i", data)
        name = data[20 : 20 + max(length, 0)]
        if 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and is_complex in (0, 1) and 1 < length < 256:
            return name.endswith(b"\0") and name[:1].isalpha()
    return False


def matlab_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """Return the vectors of one length as columns. A scalar such as `Ts` or `fs` gives their stamps."""
    if data.startswith(b"MATLAB 7.3"):
        raise ReadError("this .mat file is of version 7.3; save it with the option -v7, or as CSV")
    found = _unpack(data, options.max_bytes or _USUAL_BYTES)
    vectors = {name: values for name, values in found.items() if len(values) > 1}
    if not vectors:
        raise ReadError("the .mat file holds no vectors of real numbers; save u and y as plain vectors")
    names, lengths = list(vectors), Counter(len(values) for values in vectors.values())
    named = [names[index] for wanted in (options.y or "y", options.u or "u") for index in find_name(names, wanted)]
    length = len(vectors[named[0]]) if named else max(lengths, key=lambda size: (lengths[size] > 1, size))
    if options.max_rows is not None and length > options.max_rows:
        raise TooLarge(f"there are more than {plural(options.max_rows, 'sample')}; save a shorter stretch")
    notes = []
    if others := [quote(name) for name in names if len(vectors[name]) != length]:
        notes.append(f"Took the vectors of length {length:,}, and left out {listing(others)}.")
    columns = {name: values for name, values in vectors.items() if len(values) == length}
    times, unit = [name for name in columns if is_time_name(name.rpartition(".")[2])], _time_unit(found, notes)
    for name in times:
        columns[name] = columns[name] * unit
    for name in [name for name in times[1:] if np.array_equal(columns[name], columns[times[0]])]:
        del columns[name]  # Simulink saves the time with each signal
    for name, values in () if times else found.items():
        word = name.rpartition(".")[2].lower()
        if word in _PERIODS + _RATES and len(values) == 1 and 1e-15 < values[0] < 1e15:
            columns["t"] = np.arange(length) * (values[0] * unit if word in _PERIODS else 1 / values[0])
            notes.append(f"Took {quote(name)} as the sample {'period' if word in _PERIODS else 'rate'}.")
            break
    leaves = [name.rpartition(".")[2] for name in columns]
    is_named_in_full = any("." in (wanted or "") for wanted in (options.u, options.y, options.t))
    is_clear = len(set(leaves)) == len(leaves) and not is_named_in_full
    return array_table(leaves if is_clear else list(columns), list(columns.values()), notes)


def _time_unit(found: dict[str, np.ndarray], notes: list[str]) -> float:
    """The seconds in the unit that `TimeUnit` names, as the System Identification Toolbox writes it."""
    name = next((name for name in found if name.lower().endswith("timeunit") and len(found[name]) == 1), None)
    if name is None or (seconds := float(found[name][0])) == 1:
        return 1.0
    if not seconds > 0:
        notes.append(f"The unit in {quote(name)} is unknown, so the times were taken as seconds.")
        return 1.0
    notes.append(f"The times are in units of {seconds:g} s, as {quote(name)} says, and were converted.")
    return seconds


def _unpack(data: bytes, max_bytes: int) -> dict[str, np.ndarray]:
    """SciPy's reader can crash on a damaged file, or unpack without end, so it runs in a process of its own."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("unpack_matlab.py")), str(max_bytes)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise TooLarge(f"the .mat file took over {_SECONDS} s to read; save only u, y and the time") from None
    if done.returncode == _TOO_LARGE:
        raise TooLarge(f"the .mat file unpacks to over {max_bytes:,} bytes; save only u, y and the time")
    if done.returncode:
        raise ReadError("the .mat file is damaged; save it again with the option -v7, or as CSV")
    with np.load(io.BytesIO(done.stdout)) as arrays:
        return {str(name): arrays[f"arr_{number}"] for number, name in enumerate(arrays["names"])}
