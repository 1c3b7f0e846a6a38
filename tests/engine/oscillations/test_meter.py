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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_loss_of_damping_raises_one_alarm_and_its_return_clears_it(rng):
    grid = Grid(rng, HEALTHY)
    parts = [grid.read(WINDOW)]
    for damping, count in ((0.01, WINDOW), (0.09, 2 * WINDOW)):
        grid.change(0, 0.36, damping)
        parts.append(grid.read(count))
    alarm, cleared = (event for event in watched(np.concatenate(parts))[1] if event[1] == "poor_damping")
    assert alarm[::2] == ("alarm", pytest.approx(0.36, abs=0.01))
    assert (cleared[0], 1200 < alarm[3] < 2400 < cleared[3]) == ("all_clear", True)


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [0.36, 1.13])
def test_a_tone_is_forced_and_never_poor_damping(rng, hertz):
    plant, events = watched(Grid(rng, HEALTHY).read(WINDOW) + tone(WINDOW, hertz, 1.5 * SIZE))
    assert [event[:3] for event in events] == [("alarm", "forced", pytest.approx(hertz, abs=0.02))]
    assert plant.status().oscillations.forced[0].amplitude == pytest.approx(1.5 * SIZE, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("start", [20, 400])
def test_a_burst_raises_an_alarm_within_40_seconds(rng, start):
    alarm, cleared = watched(Grid(rng, HEALTHY).read(800 * RATE) + tone(800 * RATE, 1.3, 10 * SIZE, start, 45))[1]
    assert (alarm[:2], cleared[:2], start < alarm[3] <= start + 40) == (
        ("alarm", "forced"),
        ("all_clear", "forced"),
        True,
    )


@pytest.mark.slow
def test_batching_restoring_and_skipping_change_nothing(rng):
    y = Grid(rng, HEALTHY).read(count := 500 * RATE) + tone(count, 1.3, 10 * SIZE, 200, 45)
    y += ringdown(count, 0.6, 0.015, 30 * SIZE, 400)
    y[3000:3700] = np.nan
    whole, plant, events = Identifier(SETTINGS), Identifier(SETTINGS), []
    expected = whole.update(None, y)
    for part in np.split(y, np.sort([3000, 3700, *rng.integers(0, count, 40)])):
        events += plant.skip(len(part)) if np.isnan(part).all() else plant.update(None, part)
        plant = Identifier.from_bytes(plant.to_bytes())
    assert [event.kind for event in expected] == ["forced", "forced", "poor_damping"]
    assert (events, plant.status(), plant.spectrum()) == (expected, whole.status(), whole.spectrum())


def test_tiny_values_are_no_signal(rng):
    assert watched(rng.uniform(-1, 1, 200 * RATE) * 1e-300)[1] == []


def test_a_session_with_no_u_is_warming_up_only_until_its_first_fit(rng):
    plant, y = Identifier(SETTINGS), Grid(rng).read(130 * RATE)
    plant.update(None, y[:1000])
    needed = plant.status().samples_needed
    assert (plant.status().state, needed) == ("warming_up", 120 * RATE - 1000)
    plant.update(None, y[1000 : 1000 + needed - 1])
    assert (plant.status().state, plant.status().samples_needed) == ("warming_up", 1)
    plant.update(None, y[1000 + needed - 1 :])
    assert (plant.status().state, plant.status().samples_needed) == ("estimating", 0)


def test_slow_samples_cut_the_band_and_say_so():
    (warning,) = Identifier({"sample_period": 1, "oscillations": {}}).status().warnings
    assert (warning.code, warning.blocking, "0.48 Hz" in warning.detail) == ("band_cut", False, True)


def test_a_short_window_is_fitted_no_more_than_twice_in_its_length(rng):
    plant = Identifier({"sample_period": 1 / RATE, "oscillations": {"window": 12, "band": [1, 1.5]}})
    plant.update(None, Grid(rng).read(60 * RATE))
    assert 8 <= len(plant.spectrum().history) <= 10


def test_a_modes_errors_and_amplitude_are_those_of_theory(rng):
    """A damping ratio z at f Hz, seen for T s, is known at best to sqrt(z / (2 pi f T))."""
    plant, _ = watched(Grid(rng).read(WINDOW))
    for mode, (hertz, damping) in zip(plant.status().oscillations.modes, MODES, strict=True):
        bound = np.sqrt(damping / (2 * np.pi * hertz * 1200))
        assert 0.8 * bound < mode.damping_std < 2.5 * bound
        assert 0.8 * bound < mode.frequency_std / hertz < 2.5 * bound
        assert mode.amplitude == pytest.approx(np.sqrt(2) * SIZE, rel=0.15)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"min_amplitude": 2, "max_amplitude": 1}, "swap"),
        ({"max_amplitude": 0}, "above 0"),
        ({"min_amplitude": -1}, "0"),
    ],
)
def test_limits_that_make_no_sense_are_refused(limits, words):
    with pytest.raises(ValueError, match=words):
        Identifier(SETTINGS | {"oscillations": limits})


@pytest.mark.parametrize("value", [0.0, 50.0, 1e30, np.nan])
def test_a_dead_signal_has_no_modes_and_no_alarms(value):
    plant, events = watched(np.full(300 * RATE, value))
    assert (events, plant.status().oscillations.modes) == ([], [])
