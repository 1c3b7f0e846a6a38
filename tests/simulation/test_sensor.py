"""The simulated plants are what the docs say."""

import math

import numpy as np
import pytest

from lagwatch_service.simulation import PLANTS, Sensor


def test_system2_is_the_papers():
    u, y = Sensor(PLANTS["system2"], snr_db=math.inf).read(1000)
    taps = [0] * 11 + [0.2545 * 0.9094**n - 0.3316 * 0.8146**n for n in range(400)]
    assert set(u) == {-1, 1}
    assert y[500:] == pytest.approx(np.convolve(u, taps)[500:1000], abs=1e-7)


@pytest.mark.parametrize(("plant", "snr_db"), [("system2", 20), ("grid", 10)])
def test_the_noise_has_its_level(plant, snr_db):
    clean, noisy = (Sensor(PLANTS[plant], snr_db=level).read(100_000)[1] for level in (math.inf, None))
    assert 10 * np.log10(clean.var() / (noisy - clean).var()) == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize("plant", PLANTS)
def test_reading_in_pieces_changes_nothing(plant):
    sensor = Sensor(PLANTS[plant], seed=5)
    pieces = np.hstack([sensor.read(count) for count in (1, 7, 492)])
    assert np.array_equal(pieces, Sensor(PLANTS[plant], seed=5).read(500))
