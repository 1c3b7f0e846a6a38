import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lagwatch_service.readers import Batch, ReadError, regularize

EPOCH = 1_767_225_600


def stamped(t, seq=None):
    rows = np.arange(float(len(t if seq is None else seq)))
    return Batch(rows, -rows, None if t is None else np.array(t, float), None if seq is None else np.array(seq))


def slots(batch):
    return np.arange(len(batch)) if batch.seq is None else batch.seq


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("lost", [0, 0.02, 0.2])
@pytest.mark.parametrize(
    ("period", "jitter", "digits"), [(1, 0, 0), (1 / 30, 0, 3), (1 / 60, 0, 3), (1 / 120, 0, 3), (0.1, 0.05, 6)]
)
def test_holes_are_found_through_jitter_and_rounding(period, jitter, digits, lost, given):
    rng = np.random.default_rng(2)
    kept = np.flatnonzero(rng.random(2000) >= lost)
    source = stamped((EPOCH + period * (kept + jitter * rng.normal(size=len(kept)))).round(digits))
    batch, found = regularize(source, period if given else None)
    assert found == pytest.approx(period, rel=1e-5)
    assert_array_equal(slots(batch), kept - kept[0])
    assert_array_equal(batch.u, source.u)
    assert batch.t is None


@pytest.mark.parametrize(
    ("t", "period", "seq", "note"),
    [
        ([0, 0, *range(1, 20)], 1, range(21), "Kept 1 row with the same stamp"),
        ([*range(10), 9, *range(10, 20)], 1, range(21), "Kept 1 row with the same stamp"),
        ([*range(10), 9, *range(11, 20)], 1, range(20), "Kept 1 row with the same stamp"),
        (np.arange(3, 500) // 10, 0.1, range(497), "coarser than the sampling"),
        (np.arange(600) // 6 * 60, 10, range(600), "coarser than the sampling"),
        (np.floor(np.arange(500) * 0.8), 0.8, range(500), "coarser than the sampling"),
        ([0, 1, 2, 3, 1e12, 1e12 + 1], 1, [0, 1, 2, 3, 10**12, 10**12 + 1], "Found 1 gap"),
        ([5, 5, 5], None, range(3), "Every row has the same stamp"),
    ],
)
def test_rows_are_kept_as_they_are(t, period, seq, note):
    batch, found = regularize(stamped(t))
    assert found == (period and pytest.approx(period, rel=1e-3))
    assert_array_equal(batch.u, np.arange(len(t)))
    assert_array_equal(slots(batch), seq)
    assert note in " ".join(batch.notes)


def test_a_newest_first_log_is_reversed():
    batch, period = regularize(stamped([8, 6, 4, 2]))
    assert (batch.u.tolist(), period) == ([3, 2, 1, 0], 2)
    assert "reversed" in batch.notes[0]


@pytest.mark.parametrize("period", [None, 0.5])
def test_an_uneven_log_is_resampled_but_not_across_a_long_hole(period):
    t = np.cumsum(np.random.default_rng(3).uniform(0.2, 1.8, 1000))
    t[500:] += 300
    batch, found = regularize(Batch(t - t[0], 2 * (t - t[0]), t), period)
    assert found == pytest.approx(period or 1, rel=0.1)
    assert_allclose([batch.u, batch.y / 2], [batch.seq * found] * 2, atol=1e-9)
    assert np.diff(batch.seq).max() * found == pytest.approx(300, abs=4)
    assert "resampled" in batch.notes[0]


def test_seq_rules_over_stamps_and_a_row_logged_twice_goes():
    source = Batch(np.array([1.0, 2, 2, 3]), np.ones(4), np.array([0, 0.5, 0.5, 2]), np.array([7, 8, 8, 11]))
    batch, period = regularize(source)
    assert (batch.u.tolist(), batch.seq.tolist(), period) == ([1, 2, 3], [0, 1, 4], 0.5)
    assert "Dropped 1 row" in batch.notes[0]


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (stamped([0, 1, 2, 1, 4]), "row 4 of the data: the time turns back"),
        (stamped(None, [0, 1, 2, 0, 1]), "row 4 of the data: seq turns back"),
        (stamped(None, [0, 1, 1]), "row 3 of the data: seq 1 comes again with other values"),
        (stamped([0, 1e-9, 2e-9, 1e29]), "fit no grid"),
    ],
)
def test_refusals(batch, message):
    with pytest.raises(ReadError, match=message):
        regularize(batch)
