"""What reading costs, in processor time and with no service."""

import io
import json
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lagwatch_service.readers import ReadOptions, read_file, read_json, regularize
from lagwatch_service.readers.json.samples import read_in_pieces
from lagwatch_service.readers.text.plain_csv import read_plain_csv

from .common import main, table


def _microseconds(work: Callable[[], Any]) -> float:
    return 1e6 * min(timeit.repeat(work, timer=time.process_time, number=20, repeat=15)) / 20


def paths() -> None:
    """Each quick path against the full reader that it stands in for."""
    rows = []
    for count in (1, 1000):
        u, y = np.random.default_rng(0).normal(size=(2, count)).tolist()
        csv = "u,y,seq\n" + "".join(f"{a},{b},{seq}\n" for seq, (a, b) in enumerate(zip(u, y, strict=True)))
        for name, body, quick, full in (
            ("CSV", csv, partial(read_plain_csv, max_rows=count), read_file),
            ("JSON", json.dumps({"u": u, "y": y, "seq": 0}), read_json, read_in_pieces),
        ):
            costs = [_microseconds(partial(read, body.encode())) for read in (quick, full)]
            rows.append([name, f"{count:,}", *(f"{cost:,.0f}" for cost in costs)])
    table("Microseconds to read a body", ["Body", "Samples", "Quick path", "Full reader"], rows)


def long_form() -> None:
    """A historian's export of 50 tags, of which two are wanted. Memory is the peak that Python and NumPy allocate."""
    rows = []
    for count in (100_000, 300_000, 1_000_000):
        stamps = np.datetime64("2026-03-14T10:00:00") + np.arange(count) // 50
        values = np.random.default_rng(0).normal(size=count).round(3)
        lines = (f"TAG{n % 50}.PV,{t},{value},192" for n, (t, value) in enumerate(zip(stamps, values, strict=True)))
        data = "\n".join(["TagName,DateTime,Value,Quality", *lines]).encode()
        options, began = ReadOptions(u="TAG3.PV", y="TAG4.PV"), time.process_time()
        batch, _ = regularize(read_file(data, options), None)
        seconds = time.process_time() - began
        assert len(batch) == count // 50
        tracemalloc.start()
        regularize(read_file(data, options), None)
        rows.append(
            [f"{count:,}", f"{len(data) / 1e6:.0f}", seconds, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"]
        )
        tracemalloc.stop()
    table("A long-form file", ["Rows", "Megabytes", "Seconds", "Megabytes of memory"], rows)


def parquet() -> None:
    """Three columns of numbers, read and put on a grid."""
    import pyarrow.parquet

    rows = []
    for count in (1_000, 1_000_000, 10_000_000):
        u, y = np.random.default_rng(0).normal(size=(2, count))
        pyarrow.parquet.write_table(pyarrow.table({"t": 0.5 * np.arange(count), "u": u, "y": y}), file := io.BytesIO())
        data, began = file.getvalue(), time.process_time()
        tracemalloc.start()
        assert len(regularize(read_file(data), None)[0]) == count
        rows.append([f"{count:,}", time.process_time() - began, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    table("A Parquet file", ["Rows", "Seconds", "Megabytes of memory"], rows[1:])


if __name__ == "__main__":
    main(__doc__, paths, long_form, parquet)
