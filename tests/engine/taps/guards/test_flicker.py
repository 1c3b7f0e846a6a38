"""A lone step that a coarse encoder measures."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Identifier
from tests.measured import measured


def encoder(u, counts):
    """A motor's speed, as the whole counts that pass in each sample. `counts` is the top speed."""
    return np.diff(np.floor(np.cumsum(lfilter([0, 0.6], [1, -0.4], u) * counts)), prepend=0) / counts


def outcome(u, y, lags):
    plant, events, reasons = Identifier({"max_length": lags}), [], ""
    for part in np.array_split(np.arange(len(u)), 16):
        events += [event.type for event in plant.update(u[part], y[part])]
        reasons += " ".join(warning.detail for warning in plant.status().warnings if warning.blocking)
    return events, reasons, plant.model()


@pytest.mark.parametrize("counts", [11.41, 15.64, 20.3])
@pytest.mark.parametrize("lags", [48, 73])
def test_flicker_is_neither_converged_on_nor_a_mode(counts, lags):
    u = np.repeat([0.0, 1.0], [100, 300])
    events, reasons, model = outcome(u, encoder(u, counts), lags)
    assert (events, model.modes, "flickers by one count" in reasons) == ([], [], True)


def test_more_steps_average_it_away(rng):
    u = np.repeat(rng.choice([0.0, 0.5, 1.0], 300), 5)
    events, _, model = outcome(u, encoder(u, 15.64), 48)
    assert (events, model.gain, model.modes) == (["converged"], pytest.approx(1, rel=0.02), [])


@pytest.mark.parametrize("lags", [64, 73, 80])
def test_the_measured_motor(lags):
    table = np.loadtxt(measured("plants/esp32_motor.csv"), delimiter=",", skiprows=1)
    events, _, model = outcome(table[:, 1], table[:, 3], lags)
    assert (events, model.modes) == ([], [])
