"""The oscillation meter on simulated grids. `python -m benchmarks.oscillations` gives the rates."""

import numpy as np
import pytest

from lagwatch import Identifier
from lagwatch_service.simulation.grids import MODES, RATE, SIZE, Grid, ringdown, tone

SETTINGS, WINDOW = {"sample_period": 1 / RATE, "oscillations": {}}, 1200 * RATE
HEALTHY = ((0.36, 0.09), (0.82, 0.06))


def watched(y):
    plant = Identifier(SETTINGS)
    return plant, [(event.type, event.kind, event.frequency_hz, event.sample / RATE) for event in plant.update(None, y)]


@pytest.mark.parametrize("is_spoilt", [False, True])
def test_two_modes_are_found_through_gaps_spikes_drift_and_a_ringdown(rng, is_spoilt):
    y = Grid(rng).read(WINDOW)
    if is_spoilt:
        y += 100 * SIZE * np.linspace(0, 1, WINDOW) ** 2 + ringdown(WINDOW, *MODES[0], 30 * SIZE, 500)
        y[5000:5200], y[::4001] = np.nan, -9999
    plant, events = watched(y)
    found = [(mode.frequency_hz, mode.damping_ratio) for mode in plant.status().oscillations.modes]
    assert found == [(pytest.approx(hertz, abs=0.01), pytest.approx(damping, abs=0.025)) for hertz, damping in MODES]
    assert (events, plant.status().warnings) == ([], [])


def test_a_loss_of_damping_raises_one_alarm_and_its_return_clears_it(rng):
    grid = Grid(rng, HEALTHY)
    parts = [grid.read(WINDOW)]
    for damping, count in ((0.01, WINDOW), (0.09, 2 * WINDOW)):
        grid.change(0, 0.36, damping)
        parts.append(grid.read(count))
    alarm, cleared = (event for event in watched(np.concatenate(parts))[1] if event[1] == "poor_damping")
    assert alarm[::2] == ("alarm", pytest.approx(0.36, abs=0.01))
    assert (cleared[0], 1200 < alarm[3] < 2400 < cleared[3]) == ("all_clear", True)


@pytest.mark.parametrize("hertz", [0.36, 1.13])
def test_a_tone_is_forced_and_never_poor_damping(rng, hertz):
    plant, events = watched(Grid(rng, HEALTHY).read(WINDOW) + tone(WINDOW, hertz, 1.5 * SIZE))
    assert [event[:3] for event in events] == [("alarm", "forced", pytest.approx(hertz, abs=0.02))]
    assert plant.status().oscillations.forced[0].amplitude == pytest.approx(1.5 * SIZE, rel=0.2)


@pytest.mark.parametrize("start", [20, 400])
def test_a_burst_raises_an_alarm_within_40_seconds(rng, start):
    alarm, cleared = watched(Grid(rng, HEALTHY).read(800 * RATE) + tone(800 * RATE, 1.3, 10 * SIZE, start, 45))[1]
    assert (alarm[:2], cleared[:2], start < alarm[3] <= start + 40) == (
        ("alarm", "forced"),
        ("all_clear", "forced"),
        True,
    )


def test_batching_restoring_and_skipping_change_nothing(rng):
    y = Grid(rng, HEALTHY).read(count := 500 * RATE) + tone(count, 1.3, 10 * SIZE, 200, 45)
    y[3000:3700] = np.nan
    whole, plant, events = Identifier(SETTINGS), Identifier(SETTINGS), []
    expected = whole.update(None, y)
    for part in np.split(y, np.sort([3000, 3700, *rng.integers(0, count, 40)])):
        events += plant.skip(len(part)) if np.isnan(part).all() else plant.update(None, part)
        plant = Identifier.from_bytes(plant.to_bytes())
    assert len(expected) == 2
    assert (events, plant.status(), plant.spectrum()) == (expected, whole.status(), whole.spectrum())


@pytest.mark.parametrize("value", [0.0, 50.0, 1e30, np.nan])
def test_a_dead_signal_has_no_modes_and_no_alarms(value):
    plant, events = watched(np.full(300 * RATE, value))
    assert (events, plant.status().oscillations.modes) == ([], [])
