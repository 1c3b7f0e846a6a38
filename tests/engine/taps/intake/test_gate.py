"""A logger's faults are set aside, counted and reported, and change nothing else."""

import numpy as np
import pytest

from lagwatch import Config, Identifier
from lagwatch_service.simulation import loops, plants

PLANT = loops.Process(gain=2, lag=3, dead_time=2)


def record(rng, rest=0, hold=1):
    u = np.repeat(rng.choice([-1.0, 1.0], 3000), hold)[:3000]
    u[:rest] = 0
    return u + 40, PLANT.respond(u) + 60 + 0.03 * rng.normal(size=3000)


def checked(u, y):
    plant = Identifier(Config(max_length=32))
    assert (plants.kinds(plant.update(u, y)), plant.model().delay.lag) == (["converged"], 3)
    assert plant.model().gain == pytest.approx(2, rel=0.02)
    return plant


@pytest.mark.parametrize("value", [-9999, -999.25, 9999, 32767, 1e20])
@pytest.mark.parametrize("signals", ["u", "y", "uy"])
@pytest.mark.parametrize(("at", "rest"), [(3, 0), (60, 0), (1500, 0), (502, 500)])
def test_a_sentinel_is_an_outlier(value, signals, at, rest, rng):
    u, y = record(rng, rest)
    for name in signals:
        {"u": u, "y": y}[name][at] = value
    assert checked(u, y).status().outliers >= 1


@pytest.mark.parametrize("value", [-9999, 0])
def test_a_stretch_of_sentinels_counts_each_row_once(value, rng):
    u, y = record(rng)
    u[1000:1060] = y[1000:1060] = value
    assert checked(u, y).status().outliers == 60


def test_a_signal_that_really_passes_a_sentinel_keeps_it():
    plant = Identifier(Config(max_length=4))
    plant.update(-950.0 - np.arange(100), -960.0 - np.arange(100))
    assert plant.status().outliers == 0


@pytest.mark.parametrize("length", [30, 400])
@pytest.mark.parametrize("hold", [1, 12])
@pytest.mark.parametrize("signals", ["y", "uy"])
@pytest.mark.parametrize("step", [1e-9, 0.02], ids=["fine", "rounded"])
def test_a_frozen_stretch_is_counted_and_named(length, hold, signals, step, rng):
    u, y = record(rng, hold=hold)
    y = np.round(y / step) * step
    for name in signals:
        signal = {"u": u, "y": y}[name]
        signal[1000 : 1000 + length] = signal[999]
    plant = checked(u, y)
    assert length <= plant.status().frozen <= length + 8
    assert "frozen_stretch" in plants.codes(plant, blocking=False)


@pytest.mark.parametrize("step", [1e-15, 1e-3, 0.1])
def test_a_plant_that_settles_is_not_frozen(step, rng):
    u = loops.steps(rng, 4000, 200)
    plant = Identifier(Config(max_length=32))
    plant.update(u, np.round(PLANT.respond(u) / step) * step)
    assert plant.status().frozen == 0


def test_a_stream_that_is_fetched_too_often_is_named_and_keeps_its_delay(rng):
    u = np.sign(loops.steps(rng, 1000, 8))
    stored = (np.arange(3300) * 0.3).astype(int)
    plant = Identifier()
    events = plant.update(u[stored], (PLANT.respond(u) + 0.03 * rng.normal(size=1000))[stored])
    assert ("changed" in plants.kinds(events), "oversampled" in plants.codes(plant)) == (False, True)
    assert plant.status().estimate.delay.lag == pytest.approx(10, abs=3)
