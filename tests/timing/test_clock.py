import numpy as np
import pytest

from lagwatch_service.problems import Kind, Problem
from lagwatch_service.readers import Batch
from lagwatch_service.timing.clock import Clock, overlap, place
from lagwatch_service.timing.rows import NO_ROWS, end_to_end

NAN = float("nan")


class Log:
    """A clock with all the rows that it has placed."""

    def __init__(self, period=None):
        self.clock, self.rows, self.period, self.floor = Clock(), NO_ROWS, period, 0

    def send(self, u, y=None, table=False, **columns):
        u = np.array(u, float)
        columns = {key: np.array(value, np.int64 if key == "seq" else float) for key, value in columns.items()}
        batch = Batch(u, u if y is None else np.array(y, float), **columns)
        shown = self.rows[self.rows.slot >= self.floor] if overlap(self.clock, batch, self.period) else NO_ROWS
        placed = place(self.clock, batch, self.period, shown, self.floor, table)
        self.clock, self.rows = placed.clock, end_to_end([part for part in (self.rows, placed.rows) if len(part)])
        return len(placed.rows), placed.duplicates, placed.late

    @property
    def slots(self):
        return self.rows.slot.tolist()


def refused(kind, log, *args, **options):
    with pytest.raises(Problem) as caught:
        log.send(*args, **options)
    assert caught.value.kind is kind
    return caught.value.detail


@pytest.fixture(params=["seq", "t"])
def by(request):
    """With a period of 1, stamps must do all that numbers do."""
    return lambda *values: {request.param: values}


def test_arrival_order_counts_a_retry_twice():
    log = Log()
    assert [log.send([1, 2]), log.send([1, 2]), log.send([])] == [(2, 0, 0), (2, 0, 0), (0, 0, 0)]
    assert (log.slots, log.clock.next_seq) == ([0, 1, 2, 3], None)


@pytest.mark.parametrize("origin", [0, -5, 1_700_000_000])
def test_a_retry_that_overlaps_adds_only_what_is_new(by, origin):
    log = Log(1.0)
    assert log.send([1, 2], **by(origin, origin + 1)) == (2, 0, 0)
    assert log.send([2, 3], **by(origin + 1, origin + 2)) == (1, 1, 0)
    assert (log.slots, log.rows.record.u.tolist()) == ([0, 1, 2], [1, 2, 3])


def test_a_request_is_sorted_and_its_repeats_are_duplicates(by):
    log = Log(1.0)
    assert log.send([3, 1, 2, 1], **by(12, 10, 11, 10)) == (3, 1, 0)
    assert log.rows.record.u.tolist() == [1, 2, 3]


def test_other_values_are_a_conflict_that_names_the_row(by):
    log = Log(1.0)
    log.send([1, 2], **by(0, 1))
    assert refused(Kind.SAMPLE_CONFLICT, log, [1, 9, 3], **by(0, 1, 2)).startswith("row 2: ")
    assert refused(Kind.SAMPLE_CONFLICT, log, [3, 4], **by(2, 2)).startswith("row 2: ")


def test_slots_that_were_given_up_make_a_sample_late(by):
    log = Log(1.0)
    log.send([1, NAN, 4], **by(10, 11, 13))
    assert log.send([0, 1, 2, 3, 4], **by(9, 10, 11, 12, 13)) == (0, 2, 3)
    assert log.send([NAN], **by(11)) == (0, 1, 0)
    assert log.slots == [0, 1, 3]


def test_what_is_no_longer_retained_is_trusted_to_be_a_duplicate(by):
    log = Log(1.0)
    log.send(range(10), **by(*range(10)))
    log.floor = 6
    assert log.send([7, 7, 7], **by(-1, 2, 7)) == (0, 2, 1)


def test_a_vast_jump_is_one_gap(by):
    log = Log(1.0)
    log.send([1, 2, 3], **by(0, 10**12, 10**12 + 1))
    assert log.slots == [0, 10**12, 10**12 + 1]


@pytest.mark.parametrize("far", [{"seq": [-(2**53), 2**53]}, {"t": [0, 1e30]}, {"t": [-1e308, 1e308]}])
def test_a_jump_that_cannot_be_numbered_is_refused(far):
    assert "2^53" in refused(Kind.INVALID_SAMPLES, Log(1e-3), [1, 2], **far)


def test_numbers_can_begin_on_a_running_clock():
    log = Log()
    log.send([1, 2])
    assert log.send([3], seq=[500]) == (1, 0, 0)
    assert log.send([2], seq=[499]) == (0, 0, 1)
    assert (log.slots, log.clock.next_seq) == ([0, 1, 2], 501)


def lossy_stamps(seed, period, jitter=0.0, drift=0.0, count=3000):
    random = np.random.default_rng(seed)
    slots = np.flatnonzero(np.r_[True, random.random(count - 1) > 0.02])
    return slots, 1.7e9 + (slots * (1 + drift) + random.uniform(-jitter, jitter, len(slots))) * period


@pytest.mark.parametrize(("jitter", "drift"), [(0, 0), (0.2, 0), (0.3, 1e-4), (0.1, 0.01), (0.1, -0.02)])
@pytest.mark.parametrize("seed", range(5))
def test_holes_are_found_through_jitter_drift_and_rounding(jitter, drift, seed):
    slots, t = lossy_stamps(seed, 1 / 30, jitter, drift)
    log = Log(1 / 30)
    log.send(slots, t=t.round(3))
    assert log.slots == slots.tolist()


def test_a_long_outage_is_measured_with_the_tracked_period():
    slots = np.r_[0:2000, 2500:2600]
    log = Log(0.02)
    log.send(slots, t=slots * 0.02 * 1.005)
    assert log.slots == slots.tolist()


def test_batching_and_retries_change_no_slot_and_no_bit_of_the_clock():
    slots, t = lossy_stamps(1, 0.02, jitter=0.45, count=600)
    whole, pieces = Log(0.02), Log(0.02)
    whole.send(slots, t=t)
    random, start = np.random.default_rng(2), 0
    while start < len(t):
        part = slice(max(start - random.integers(4), 0), start := start + random.integers(1, 9))
        pieces.send(slots[part], t=t[part])
    assert (pieces.slots, pieces.clock) == (whole.slots, whole.clock)


def test_a_stamp_that_is_early_leaves_no_gap_behind():
    log = Log(1.0)
    log.send(range(104), t=[*range(100), 99.3, 101, 102, 103])
    assert log.slots == list(range(104))


def test_a_retry_may_round_its_stamps_otherwise():
    log, t = Log(1 / 30), np.arange(5) / 30
    log.send(range(5), t=t.round(3))
    assert log.send(range(5), t=t + 0.0004) == (0, 5, 0)


@pytest.mark.parametrize("step", [0.5, 0.1, 0.001])
def test_stamps_that_come_too_fast_say_what_to_change(step):
    detail = refused(Kind.INVALID_SAMPLES, Log(1.0), range(30), t=np.arange(30) * step)
    assert f"about {step} s apart, but sample_period is 1 s" in detail


@pytest.mark.parametrize("values", [[1, 2, 3, 4], [1, 1, 3, 4]])
def test_a_table_keeps_both_rows_of_a_repeated_stamp_and_can_be_sent_again(values):
    log = Log(1.0)
    assert log.send(values, t=[0, 0, 1, 3], table=True) == (4, 0, 0)
    assert log.send(values, t=[0, 0, 1, 3], table=True) == (0, 4, 0)
    assert log.slots == [0, 1, 2, 4]


def test_a_table_whose_last_row_has_changed_is_a_conflict_and_one_that_has_grown_is_not():
    log = Log(1.0)
    log.send([1, 2], t=[0, 1], table=True)
    refused(Kind.SAMPLE_CONFLICT, log, [1, 9], t=[0, 1], table=True)
    assert log.send([1, 2, 9], t=[0, 1, 1], table=True) == (1, 2, 0)


def test_without_a_period_stamps_find_retries_but_no_gaps():
    log = Log()
    assert log.send([1, 2, 3], t=[0, 0, 50]) == (3, 0, 0)
    assert log.send([3, 4, 5], t=[50, 50, 51]) == (2, 1, 0)
    assert log.send([6], t=[20]) == (0, 0, 1)
    refused(Kind.SAMPLE_CONFLICT, log, [9], t=[0])
    assert (log.slots, log.clock.gaps_unseen) == ([0, 1, 2, 3, 4], True)
