"""Rows and values that a logger wrote more than once."""

import numpy as np
import pytest

from lagwatch_service.readers import Batch, regularize

U, Y = np.random.default_rng(0).normal(size=(2, 900))
T = 1.7e9 + 10.0 * np.arange(900)


@pytest.mark.parametrize(
    "rows",
    [np.sort(np.r_[:900, 7:900:30]), np.r_[:500, 470:900], np.r_[:900, :900]],
    ids=["here and there", "a block sent again", "the whole file"],
)
def test_rows_that_are_there_twice_are_dropped(rows):
    batch, period = regularize(Batch(U[rows], Y[rows], T[rows]))
    assert (batch.y.tolist(), batch.seq, period) == (Y.tolist(), None, 10)
    assert f"Dropped {len(rows) - 900} repeated rows" in batch.notes[0]


def test_with_no_stamps_only_a_finely_measured_repeat_is_a_copy():
    rows = np.sort(np.r_[:900, 7:900:30])
    assert regularize(Batch(U[rows], Y[rows]))[0].y.tolist() == Y.tolist()
    assert len(regularize(Batch(np.sign(U[rows]), Y[rows].round(1)))[0]) == len(rows)


@pytest.mark.parametrize("fetch", [1, 3, 4, 7])
def test_values_fetched_too_often_are_kept_once(fetch):
    t = np.arange(0, 9000.0, fetch)
    rows = (t // 10).astype(int)
    batch, period = regularize(Batch(U[rows], Y[rows], t))
    assert (batch.u.tolist(), batch.y.tolist(), period) == (U[1:].tolist(), Y[1:].tolist(), 10)
    assert len(regularize(Batch(U[rows], Y[rows], t), fetch)[0]) == len(t)


@pytest.mark.parametrize("y", [np.arange(900) // 4, np.repeat(np.sign(Y), 4)[:900]], ids=["ramp", "switch"])
def test_real_pauses_are_kept(y):
    assert len(regularize(Batch(U, y.astype(float), T))[0]) == 900
