"""Every analysis takes the same values for a logger's faults."""

import numpy as np
import pytest

from lagwatch import Identifier, screening
from lagwatch.screening import sentinels

VALUES = [*sentinels.NINES, *sentinels.INTEGER_LIMITS, *sentinels.SHORT_NINES, 1e20]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_taps_and_the_process_model_set_the_same_sentinels_aside(rng, sign):
    u = rng.normal(size=40 * len(VALUES) + 40)
    y = np.convolve(u, [0, 1, 0.5])[: len(u)] + 0.05 * rng.normal(size=len(u))
    u[40::40] = sign * np.array(VALUES)
    plant = Identifier({"max_length": 4})
    plant.update(u, y)
    assert plant.status().outliers == len(VALUES)
    assert np.flatnonzero(screening.codes(u)).tolist() == list(range(40, len(u), 40))


def test_a_valve_that_stays_at_99_percent_is_no_fault():
    assert not screening.codes(np.repeat([10.0, 20.0, 99.0], 50)).any()


def test_a_signal_in_tiny_units_is_no_fault(rng):
    assert not screening.codes(1e20 * rng.uniform(1, 2, 100)).any()
