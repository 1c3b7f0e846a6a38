"""Whatever the bytes, a reader returns a sound batch or raises ReadError. Any warning is an error too."""

import gzip
import json
import random
from contextlib import suppress

import numpy as np
import pytest

from lagwatch_service.readers import Batch, ReadError, ReadOptions, read_file, read_json, regularize
from tests.readers.tables.test_table import workbook
from tests.readers.test_files import EXPORTS

SEED = 0
TOKENS = [
    *(bytes([byte]) for byte in b"\0\r\n\t ,;|.:\"'#-+[]{}\\0\xff\xe9\x1a"),
    *rb"1e999 1e30 1e-320 NaN null true 9007199254740993 u y t seq 24:61 0000-00-00 9999-12-31 sep= \ud800".split(),
    *(text.encode() for text in ("\ufeff", "²", "٣", "\u2028", "\x85", "\xa0", " V", '"seq":1,', '"t":0,', "9" * 400)),
]
JSON = [
    b'{"u": [1, 2.5, null], "y": [3, 4, NaN], "seq": 40, "t": [0, 1, "2026-01-01T00:00:00.020Z"]}',
    b'[{"u": 1, "y": 2, "seq": 0}, {"u": 3, "y": 4, "seq": 1}]',
    b'{"u": 1, "y": 2, "t": 0}\n{"u": [3], "y": [4], "t": [1]}\n',
    json.dumps({"u": [0.5] * 12, "y": [1] * 12, "seq": list(range(12)), "t": list(range(12))}).encode(),
]
OPTIONS = [{}] * 6 + [
    {"u": "1", "y": "2"},
    {"u": "2", "y": "3", "t": "1"},
    {"t": "none", "seq": "1"},
    {"u": "²", "y": "9" * 5000},
    {"decimal": "comma", "date_order": "ymd"},
    {"encoding": "utf-16"},
    {"encoding": "cp932", "max_rows": 3, "max_bytes": 100},
]


def spoil(data, rng):
    for _ in range(rng.randint(1, 4)):
        at, size = rng.randint(0, len(data)), rng.choice([0, 0, 1, 1, 3, 20, 1000])
        source = rng.randint(0, len(data))
        data = (
            data[:at]
            + rng.choice([b"", rng.choice(TOKENS), rng.choice(TOKENS), data[source : source + 12]])
            + data[at + size :]
        )
    return data


def check(batch):
    assert all(column is None or column.shape == batch.u.shape for column in (batch.y, batch.t, batch.seq))
    assert not (np.abs([batch.u, batch.y]) > 1e30).any()
    assert batch.t is None or np.isfinite(batch.t).all()


def outcome(read, *arguments):
    """Return what was read as bytes, or None after a refusal of one printable line."""
    try:
        batch = read(*arguments)
    except ReadError as error:
        message = str(error)
    else:
        check(batch)
        with suppress(ReadError):
            check(regularize(batch)[0])
        return [None if column is None else column.tobytes() for column in (batch.u, batch.y, batch.t, batch.seq)]
    assert message.isprintable()
    return None


@pytest.mark.slow
def test_spoilt_files():
    rng = random.Random(SEED)
    files = [text.encode() for text, _, _ in EXPORTS.values()] + JSON
    files += [files[0].decode().encode("utf-16"), gzip.compress(files[0], mtime=0), workbook(A=[["u", "y"], [1, 2]])]
    read = [outcome(read_file, spoil(rng.choice(files), rng), ReadOptions(**rng.choice(OPTIONS))) for _ in range(2500)]
    assert 0 < read.count(None) < len(read)


def test_both_json_parsers_agree():
    rng = random.Random(SEED)
    for _ in range(4000):
        data = spoil(rng.choice(JSON), rng)
        found = outcome(read_json, data, None)
        if b"\0" not in data and not data.startswith(b"\xef\xbb\xbf"):
            assert outcome(read_json, b"\xef\xbb\xbf" + data, None) == found  # the short way takes no byte-order mark


@pytest.mark.slow
def test_any_stamps():
    rng = np.random.default_rng(SEED)
    for _ in range(1000):
        steps = rng.choice(rng.choice([0, 0, 1, 1, 1, 2, 0.3, 50, 1e-9, 1e13], 3), rng.integers(0, 80))
        t = rng.choice([0, -5, 1.7e9]) + np.cumsum(steps) * rng.choice([1, 1e-3, 1e-300, 1e14])
        seq = np.cumsum(rng.integers(1, 4, len(t))) if rng.random() < 0.2 else None
        with suppress(ReadError):
            batch, period = regularize(Batch(t * 0, t * 0, t, seq), rng.choice([None, None, 1.0, 1e-15, 1e12]))
            check(batch)
            assert period is None or 0 < period < np.inf
            assert batch.seq is None or (np.diff(batch.seq) > 0).all()
            assert len(batch) or not len(t)
