import numpy as np
import pytest

from lagwatch.record import Record
from lagwatch_service.problems import Problem
from lagwatch_service.store.entries import ENTRY_ROWS, decode_rows, encode_rows
from lagwatch_service.timing.rows import Rows

NAMED = ("u", "y", "manual", 'load:a "t", b')


def some_rows(stamped=True, gapped=True, columns=NAMED):
    random, count = np.random.default_rng(0), 2 * ENTRY_ROWS + 1
    table = np.frombuffer(random.bytes(8 * (len(columns) + 1) * count)).reshape(count, -1)
    slots = np.cumsum(random.integers(1, 10**11 if gapped else 2, count))
    return Rows(slots, Record(columns, table[:, 1:]), table[:, 0] if stamped else None)


def bits(rows):
    return rows.record.columns, rows.record.values.tobytes(), rows.slot.tobytes(), rows.stamps.tobytes()


@pytest.mark.parametrize("columns", [("u", "y"), NAMED])
@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize("gapped", [False, True])
def test_rows_come_back_bit_for_bit(stamped, gapped, columns):
    rows = some_rows(stamped, gapped, columns)
    assert bits(decode_rows(encode_rows(rows, 0), 0)) == bits(rows)


@pytest.mark.parametrize("gapped", [False, True])
def test_rows_that_a_merged_entry_repeats_are_read_once(gapped):
    rows = some_rows(gapped=gapped)[:10]
    entries = [*encode_rows(rows[:2], 0), *encode_rows(rows[2:3], 2), *encode_rows(rows, 0)]
    assert bits(decode_rows(entries, 0)) == bits(rows)
    assert bits(decode_rows(entries[2:], 7)) == bits(rows[7:])


def test_a_changed_moved_or_lost_entry_is_noticed():
    first, second, third = encode_rows(some_rows(), 0)
    (columns, data), place = first[1], first[0]
    changed = [
        [columns, data[:50] + b"\0" + data[51:]],
        [columns.replace(b"manual", b"setpoint"), data],
        [columns, b""],
    ]
    for entries in (*([(place, one)] for one in [*changed, second[1]]), [first, third], [second], [first, first]):
        with pytest.raises(Problem, match="sample log is damaged"):
            decode_rows(entries, 0)
