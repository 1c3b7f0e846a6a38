"""Nothing that a live process model reports depends on how its samples arrive."""

import json

import numpy as np
import pytest

from lagwatch import Config, Identifier, SampleError, StateError
from lagwatch.record import Record
from lagwatch_service.simulation import histories
from lagwatch_service.simulation.loops import Process

PLANT = Process(2.0, 20, 0, 5)
SETTINGS = {"method": "process", "loads": ["wind"], "probe": {"low": 40, "high": 60}}


@pytest.fixture(scope="module")
def log():
    made = histories.history(np.random.default_rng(1), moves=2, length=100, process=PLANT)
    made.y[700:720] = np.nan
    return Record.of(made.u, made.y, made.setpoint, made.manual)


@pytest.fixture(scope="module")
def unbroken(log):
    plant = Identifier(SETTINGS)
    events = plant.take(log)
    assert [event.type for event in events] == ["converged"]
    return plant, events


@pytest.mark.slow
def test_batches_restarts_and_copies_change_nothing(log, unbroken):
    rng, plant, events = np.random.default_rng(0), Identifier(SETTINGS), []
    while plant.samples < len(log):
        batch = log[plant.samples : plant.samples + rng.choice([1, 3, 16, 17, 70])]
        foretold, by_count, fits, twin = plant.may_fit(batch), plant.may_fit(len(batch)), plant.fits, plant.copy()
        before = twin.to_bytes()
        events += plant.take(batch)
        assert twin.to_bytes() == before
        assert foretold == (plant.fits > fits) <= by_count
        assert plant.fits == fits or plant.snapshot_at > twin.samples
        plant = Identifier.from_bytes(plant.to_bytes()) if rng.random() < 0.7 else plant.copy()
    assert (events, plant.status(), plant.to_bytes()) == (unbroken[1], unbroken[0].status(), unbroken[0].to_bytes())


@pytest.mark.slow
def test_an_absent_column_is_a_missing_one(log, unbroken):
    plant = Identifier(SETTINGS)
    plant.update(log.u, log.y, log.setpoint, log.manual, {"wind": np.full(len(log), np.nan)})
    assert plant.to_bytes() == unbroken[0].to_bytes()


@pytest.mark.parametrize("gap", [5, 300, 6000])
def test_a_gap_is_so_many_missing_samples(log, gap):
    skipped, filled = Identifier(SETTINGS), Identifier(SETTINGS)
    for plant in (skipped, filled):
        plant.take(log[:150])
    assert skipped.skip(gap) == filled.update(np.full(gap, np.nan), np.full(gap, np.nan))
    assert skipped.take(log[150:300]) == filled.take(log[150:300])
    assert skipped.status() == filled.status()
    assert skipped.missing == gap


def test_the_model_outlasts_any_gap(unbroken):
    plant = unbroken[0].copy()
    assert plant.skip(2**60) == []
    assert (plant.status().state, plant.status().process.gain) == ("converged", unbroken[0].status().process.gain)


def test_a_damaged_state_is_refused(unbroken):
    with pytest.raises(StateError):
        Identifier.from_bytes(unbroken[0].to_bytes()[:-9])


def test_a_load_must_be_declared():
    plant = Identifier(SETTINGS)
    with pytest.raises(SampleError, match="'rain' is not declared"):
        plant.update([1], [2], loads={"rain": [3]})
    assert plant.samples == 0


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"loads": ["a"]}, "set method"),
        ({"probe": {"low": 0, "high": 1}}, "set method"),
        ({"method": "auto", "loads": list("abcdefghi")}, "at most 8"),
        ({"method": "auto", "loads": ["a", "a"]}, "twice"),
        ({"method": "auto", "probe": {"low": 1, "high": 1}}, "below high"),
        ({"method": "auto", "probe": {"low": 0, "high": 1, "y_limits": [2, 1]}}, "y_limits"),
        ({"method": "auto", "probe": {"low": 0, "high": 9}, "u_range": [0, 5]}, "u_range"),
    ],
)
def test_wrong_settings_say_what_to_change(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        Config(**settings)


def test_only_a_session_that_asks_for_a_process_model_shows_its_fields():
    fields = {"process", "answer", "summary"}
    assert not fields & set(Identifier().status().model_dump())
    assert fields <= set(json.loads(Identifier({"method": "process"}).status_json()))


@pytest.mark.parametrize("scale", [0, 1e-200, 1e-25, 1, 1e29])
def test_hopeless_data_raise_nothing(scale):
    rng, plant = np.random.default_rng(2), Identifier({"method": "process"})
    u, y = scale * rng.uniform(-1, 1, (2, 1500))
    y[rng.random(1500) < 0.3], u[:200], u[900:] = np.nan, np.nan, u[900]
    assert plant.update(u, y) == []
    assert Identifier.from_bytes(plant.to_bytes()).status() == plant.status()
    assert plant.status().answer is None
