"""Read the channels of a WAV file."""

import io
import warnings

import numpy as np

from ...batch import ReadError, TooLarge
from ...phrases import plural
from ..options import ReadOptions
from ..tables.cells import Source
from ..tables.layout import Layout
from .arrays import array_table

_MOST_CHANNELS = 256


def is_wav(data: bytes) -> bool:
    """Tell a WAV file by its first bytes."""
    return data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE"


def wav_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """Return the channels as columns, on a scale on which the loudest possible sample is 1."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(record=True, action="always") as remarks:
            rate, samples = wavfile.read(io.BytesIO(data))
    except Exception as error:  # the library raises whatever its parsing runs into
        problem = f"the WAV file is damaged or compressed ({str(error)[:100]!a})"
        raise ReadError(f"{problem}; save it as PCM or as floating point") from None
    table = samples[:, None] if samples.ndim == 1 else samples
    if rate <= 0 or not 0 < table.shape[1] <= _MOST_CHANNELS:
        raise ReadError(f"the WAV file claims {plural(table.shape[1], 'channel')} at {rate:,} Hz; save it again")
    if options.max_rows is not None and len(table) > options.max_rows:
        raise TooLarge(f"there are more than {plural(options.max_rows, 'sample')}; save a shorter stretch")
    full = 1 if table.dtype.kind == "f" else 2 ** (8 * table.dtype.itemsize - 1)
    middle = full if table.dtype.kind == "u" else 0
    notes = [f"Read a WAV file of {plural(table.shape[1], 'channel')} at {rate:,} Hz, with full scale as 1."]
    if any("EOF" in str(remark.message) for remark in remarks):
        notes.append("The file ends before its header says, and was read as far as it goes.")
    names = [f"channel {number}" for number in range(1, table.shape[1] + 1)]
    return array_table(names, [(column.astype(np.float64) - middle) / full for column in table.T], notes, 1 / rate)
