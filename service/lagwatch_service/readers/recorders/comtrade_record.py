"""Read a COMTRADE record (IEEE C37.111), in its one-file form. A .cfg and its .dat are put in that form first."""

import re
import warnings
from itertools import pairwise

import comtrade
import numpy as np

from ...batch import ReadError, TooLarge
from ...phrases import plural
from ..options import ReadOptions
from ..tables.cells import Source
from ..tables.column_names import find_name
from ..tables.layout import Layout
from .arrays import array_table
from .sections import sections

_ANALOG_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}


def comtrade_table(data: bytes, options: ReadOptions) -> tuple[Source, Layout]:
    """Return the analog channels, scaled as the configuration says, and any status channel that the options name."""
    parts = sections(data)
    if "CFG" not in parts or "DAT" not in parts:
        raise ReadError("a COMTRADE record is a .cfg and a .dat of the same name; give both together, or one .cff")
    try:
        with warnings.catch_warnings(action="ignore"):
            record = _read(parts["CFG"].decode(options.encoding or "utf-8", "replace"), parts["DAT"], options)
    except ReadError:
        raise
    except Exception as error:  # the library raises whatever its parsing runs into
        raise ReadError(f"the COMTRADE record is damaged ({str(error)[:100]!a}); export it again") from None
    names = ["t", *(name.strip() for name in record.analog_channel_ids)]
    columns = [record.time, *record.analog]
    for wanted in filter(None, (options.u, options.y)):
        for index in [] if find_name(names, wanted) else find_name(record.status_channel_ids, wanted)[:1]:
            names.append(record.status_channel_ids[index].strip())
            columns.append(record.status[index])
    notes = [f"Read a COMTRADE record of {plural(record.analog_count, 'analog channel')}, scaled as its .cfg says."]
    arrays = [np.array(column, np.float64) for column in columns]
    if len(rates := record.cfg.sample_rates) > 1 and all(rate > 0 for rate, _ in rates):
        # The library counts each stretch's time from the record's start, as if it all had that stretch's rate.
        counts = np.diff([0, *(end for _, end in rates)])
        arrays[0] = np.cumsum(np.repeat([1 / rate for rate, _ in rates], counts)) - 1 / rates[0][0]
    return array_table(names, arrays, notes)


def _with_missing(line: str, analogs: int, is_of_1991: bool) -> str:
    """The library knows only one spelling of a missing value for each revision, and none with blanks around it."""
    cells = line.split(",")
    absent = ("", "999999" if is_of_1991 else "99999")
    cells[2 : 2 + analogs] = ["nan" if cell.strip() in absent else cell for cell in cells[2 : 2 + analogs]]
    return ",".join(cells)


def _read(text: str, data: bytes, options: ReadOptions) -> "comtrade.Comtrade":
    """The library reserves what the configuration claims, and pads with zeros, so check its claims first."""
    text = "\n".join(text.removeprefix("\ufeff").splitlines()).strip("\x1a\n") + "\n"
    counts = re.findall(r"\d+", "".join(text.split("\n")[1:2]))
    if len(counts) != 3 or int(counts[1]) + int(counts[2]) > text.count("\n"):
        raise ValueError("its second line doesn't count its channels")
    config = comtrade.Cfg(ignore_warnings=True)
    config.read(text)
    claimed, kind = config.sample_rates[-1][1], config.ft.upper()
    ends = [0, *(end for _, end in config.sample_rates)]
    if len(ends) > 2 and any(later < end for end, later in pairwise(ends)):
        raise ReadError("the .cfg's sampling rates must end at rising sample numbers; correct them, or export it again")
    if options.max_rows is not None and claimed > options.max_rows:
        raise TooLarge(f"there are more than {plural(options.max_rows, 'sample')}; export a shorter stretch")
    body: bytes | list[str]
    if kind == "ASCII":
        body = [line for line in data.decode("latin-1").replace("\x1a", "").splitlines() if line.strip()]
        body = [_with_missing(line, config.analog_count, config.rev_year == "1991") for line in body]
        found = sum(line.count(",") > config.channels_count for line in body)
    else:
        size = 8 + _ANALOG_BYTES[kind] * config.analog_count + 2 * -(-config.status_count // 16)
        body, found = data[: size * claimed], len(data) // size
    if not 0 < claimed <= found or (kind == "ASCII" and claimed < found):
        raise ReadError(f"the .cfg counts {plural(claimed, 'sample')}, and the .dat holds {found:,}; export both again")
    record = comtrade.Comtrade(use_double_precision=True, ignore_warnings=True)
    record.read(text, body)
    return record
