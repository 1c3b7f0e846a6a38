"""The library's surface: settings, samples, status and the saved state."""

import doctest
import json
import pickle
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import lagwatch.identifier
from lagwatch import Config, Identifier, NewerStateError, SampleError, StateError, WarmingUpError
from lagwatch_service.simulation import plants


def stream(count=1500):
    return plants.simulate(np.random.default_rng(0), [0, 0, 1, 0.5], count, 20, noise="ar")[:2]


def test_the_docstring_example_runs():
    assert doctest.testmod(lagwatch.identifier) == (0, 6)


def test_settings_need_neither_numba_nor_the_service():
    code = "import sys; from lagwatch import Config; print({'numba', 'scipy', 'lagwatch_service'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_lenght": 5}, "nearest known one is 'max_length'"),
        ({"noise_variance": {"min": 1, "max": 2, "step": 1}}, "nearest known one is 'step_db'"),
        ({"max_length": 513}, "less than or equal to 512"),
        ({"max_length": True}, "valid integer"),
        ({"epsilon": float("nan")}, "finite"),
        ({"noise_variance": {"min": 2, "max": 1}}, "swap them"),
        ({"noise_variance": {"min": 1e-30, "max": 1}}, "raise step_db"),
        ({"y_range": [3, 3]}, "low must be below high"),
        ({"forgetting": 0.9}, "too short a memory for max_length 128; raise forgetting to 0.99"),
    ],
)
def test_a_bad_setting_says_what_to_change(settings, words):
    with pytest.raises(ValidationError, match=words):
        Config(**settings)


@pytest.mark.parametrize(
    ("u", "y", "words"),
    [
        ([1, 2], [1], "u has 2 values and y has 1"),
        ([1, np.inf], [1, 2], r"u\[1\] is inf"),
        (1.0, -1e31, r"y\[0\] is -1e\+31"),
        ([1, 10**400], [1, 2], r"u\[1\] is inf"),
        ([1.0, True], [1, 2], r"u\[1\] is True"),
        (np.ones(2, bool), [1, 2], r"u\[0\] is True"),
        ("1", 1, r"u\[0\] is '1'"),
        (1, 1j, r"y\[0\] is 1j"),
        (np.ones((2, 2)), np.ones((2, 2)), "one-dimensional"),
    ],
)
def test_bad_samples_are_refused_whole(u, y, words):
    plant = Identifier()
    with pytest.raises(SampleError, match=words):
        plant.update(u, y)
    assert plant.to_bytes() == Identifier().to_bytes()


def test_numbers_of_any_kind_are_taken_and_left_as_they_were():
    plant, u = Identifier({"max_length": np.int64(4)}), np.arange(6.0)
    for pair in [(1, 2), (np.float32(1), None), ([], []), ((1, None), range(2)), (u[::2], np.ma.masked_less(u[:3], 1))]:
        plant.update(*pair)
    assert (plant.samples, plant.missing, u.tolist()) == (7, 3, [0, 1, 2, 3, 4, 5])


@pytest.mark.parametrize("count", [0, 1, 2])
@pytest.mark.parametrize("settings", [{}, {"max_length": 1, **plants.PAPER}])
def test_the_first_samples_are_warming_up(settings, count):
    plant = Identifier(Config(**settings))
    plant.update(np.ones(count), np.ones(count))
    status = plant.status()
    assert (status.state, status["samples"], status.estimate, plant.history().sample) == ("warming_up", count, None, [])
    with pytest.raises(WarmingUpError, match=f"{status.samples_needed} more samples"):
        plant.model()


def test_the_event_carries_the_estimate_of_its_own_sample_and_stop_freezes_it():
    u, y = stream()
    going, stopping = (Identifier(Config(max_length=16, after_converged=after)) for after in ("continue", "stop"))
    (event,) = going.update(u, y)
    assert stopping.update(u[: event.sample], y[: event.sample]) == [event]
    model = stopping.model()
    assert stopping.update(np.tile(u, 3), np.tile(-y, 3)) + stopping.skip(7) == []
    status = Identifier.from_bytes(stopping.to_bytes()).status()
    assert (status.estimate, status.converged_at, status.samples) == (event.estimate, event.sample, event.sample + 4507)
    assert stopping.model() == model
    assert going.status().estimate != event.estimate


def test_history_is_a_thinned_trace():
    plant = Identifier(Config(max_length=16))
    trace = plant.update_traced(*stream(5000))[1]
    history = plant.history()
    assert 256 <= len(history.sample) <= 513
    assert (history.sample[0], history.sample[-1]) == (trace.d.count(None) + 1, 5000)
    assert history.snr_db == [trace.snr_db[sample - 1] for sample in history.sample]


def test_damage_anywhere_is_noticed():
    plant = Identifier(Config(max_length=8))
    plant.update(*stream(300))
    data = plant.to_bytes()
    for place in [*range(20), *range(20, len(data), 97)]:
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(StateError):
                Identifier.from_bytes(damaged)
    with pytest.raises(NewerStateError, match="format 2"):
        Identifier.from_bytes(data[:4] + struct.pack("<I", 2) + data[8:])


def test_a_state_saved_in_format_1_opens_and_goes_on():
    """The file holds 1,000 samples of `stream()` at max_length 8, with sample 501 missing. Never remake it."""
    plant = Identifier.from_bytes((Path(__file__).parent / "state-format-1.bin").read_bytes())
    status = plant.status()
    assert (status.state, status.samples, status.missing, status.config.max_length) == ("converged", 1000, 1, 8)
    u, y = stream()
    assert plant.update(u[1000:], y[1000:]) == []
    assert plant.model().taps == pytest.approx([0, 0, 1, 0.5, 0, 0, 0, 0], abs=0.01)


@pytest.mark.parametrize("settings", [{}, {"decimate": "auto", "sample_period": 2}, {"noise_variance": 1e-9}])
def test_the_quick_json_is_the_status_and_a_pickled_copy_is_its_own(rng, settings):
    plant, u = Identifier({"max_length": 8} | settings), rng.normal(size=600)
    for part in np.split(np.column_stack((u, np.roll(u, 2) + 0.01 * rng.normal(size=600))), 30):
        twin, before = plant, plant.status()
        plant = pickle.loads(pickle.dumps(plant))
        plant.update(*part.T)
        assert json.loads(plant.status_json()) == plant.status().model_dump(mode="json")
        assert twin.status() == before
