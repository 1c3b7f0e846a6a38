"""A file's setpoint, mode and loads stay with their samples on the way to the grid."""

import numpy as np
import pytest

from lagwatch.timing.grid import regularize
from lagwatch_service.batch import Batch, Cells

RANDOM = np.random.default_rng(0)
EVEN = np.arange(200.0)
STAMPS = {
    "even": EVEN,
    "reversed": EVEN[::-1],
    "holed": np.r_[EVEN[:80], EVEN[120:]],
    "copied": np.sort(np.r_[EVEN, 50]),
    "uneven": np.cumsum(RANDOM.uniform(0.2, 1.8, 200)),
}


@pytest.mark.parametrize("kind", STAMPS)
def test_each_value_stays_with_its_sample(kind):
    t = STAMPS[kind]
    even, _ = regularize(Batch(t, t * t, t, further={"manual": 1.0 * (t >= 60), "load:a": 3 * t}))
    np.testing.assert_allclose(even.further["load:a"], 3 * even.u)
    np.testing.assert_equal(even.further["manual"], even.u >= t[t >= 60].min())


def test_a_setpoint_that_is_written_on_change_is_held_and_a_load_is_not():
    sparse = np.full(200, np.nan)
    sparse[[10, 100]] = 4, 6
    even, _ = regularize(Batch(EVEN, EVEN**2, EVEN, further={"setpoint": sparse, "load:a": sparse}))
    np.testing.assert_equal(even.further, {"setpoint": np.repeat([np.nan, 4, 6], [10, 90, 100]), "load:a": sparse})


def test_signals_with_their_own_stamps_are_joined_and_a_loads_outage_is_a_gap():
    load_t = np.r_[0.5:50:2, 150.5:200:2]
    t = np.r_[EVEN, load_t, 20.2]
    is_pair, nothing = np.arange(len(t)) < 200, np.full(len(t), np.nan)
    pair, load, setpoint = np.where(is_pair, t, np.nan), nothing.copy(), nothing.copy()
    load[200:-1], setpoint[-1] = 2 * load_t, 7
    further = {"setpoint": setpoint, "load:a": load}
    even, _ = regularize(Batch(pair, pair, t, cells=Cells(is_pair, is_pair, True), further=further))
    is_known = ((EVEN > 0.5) & (EVEN < 48.5)) | ((EVEN > 150.5) & (EVEN < 198.5))
    np.testing.assert_allclose(even.further["load:a"], np.where(is_known, 2 * EVEN, np.nan))
    np.testing.assert_equal(even.further["setpoint"], np.where(EVEN > 20.2, 7, np.nan))
