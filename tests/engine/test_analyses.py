"""One battery of invariants, for each analysis alone and for them together."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Identifier, SampleError, StateError
from lagwatch.record import Record

METER = {"sample_period": 0.2, "oscillations": {"window": 150}}
TAPS = {"max_length": 40}
# Each one's settings, and an event that the stream must give it, so that there is something to compare.
ANALYSES = {
    "taps": (TAPS, "converged"),
    "delayed taps": (TAPS | {"min_delay": 3, "start": "steady"}, "converged"),
    "process": ({"method": "process"}, "converged"),
    "oscillations": (METER, "alarm"),
    "taps and oscillations": (TAPS | METER, "alarm"),
    "taps, process and oscillations": (TAPS | METER | {"method": "auto"}, "alarm"),
}
GAP = slice(1300, 1340)
each = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * ("process" in name)) for name in ANALYSES]
)


@cache
def stream(name):
    """Steps into a lag, with lost values, a sentinel and a gap. A meter also gets a tone."""
    rng, count = np.random.default_rng(1), 1800
    hold = 450 if "process" in name else 60  # each step costs the process model a few fits
    u = np.repeat(np.cumsum(rng.choice([-2.0, -1.0, 1.0, 2.0], count // hold)), hold)
    y = lfilter([0] * 5 + [0.5], [1, -0.75], u) + 0.02 * rng.normal(size=count)
    if "oscillations" in name:
        y[1000:1250] += 5 * np.sin(1.3 * np.arange(250))
    u[:2] = u[rng.integers(count, size=4)] = y[rng.integers(count, size=4)] = u[GAP] = y[GAP] = np.nan
    y[700] = -9999
    record = Record.of(np.full(count, np.nan) if name == "oscillations" else u, y, manual=True)
    record.values[GAP] = np.nan
    record.values.flags.writeable = False
    return record


def results(plant):
    status = plant.status()
    model = plant.model() if status.estimate else None
    spectrum = plant.spectrum() if status.oscillations else None
    assert (plant.run, plant.samples, plant.missing) == (status.run, status.samples, status.missing)
    assert type(status).model_validate_json(plant.status_json()) == status
    return status, model, spectrum, plant.history()


@cache
def unbroken(name):
    plant = Identifier(ANALYSES[name][0])
    events = plant.take(stream(name))
    assert ANALYSES[name][1] in [event.type for event in events]
    return events, results(plant)


def in_pieces(name, between):
    plant, events, record = Identifier(ANALYSES[name][0]), [], stream(name)
    cuts = np.r_[1:5, 900:910, np.random.default_rng(0).integers(len(record), size=15)]
    for rows in np.split(np.arange(len(record)), np.sort(cuts)):
        part = record[rows]
        events += plant.update(part.u, part.y, manual=part.manual)
        plant = between(plant)
    return events, results(plant)


@pytest.mark.slow
@each
def test_batching_and_asking_change_nothing(name):
    assert in_pieces(name, lambda plant: plant.status() and plant) == unbroken(name)


@pytest.mark.slow
@each
def test_saving_and_restoring_change_nothing(name):
    assert in_pieces(name, lambda plant: Identifier.from_bytes(plant.to_bytes())) == unbroken(name)


@pytest.mark.slow
@each
def test_a_copy_shares_nothing_with_its_original(name):
    def copy_and_spoil(plant):
        twin = plant.copy()
        plant.update(*np.random.default_rng(0).normal(size=(2, 70)))
        return twin

    assert in_pieces(name, copy_and_spoil) == unbroken(name)


@pytest.mark.slow
@each
def test_a_skip_is_so_many_missing_samples(name):
    plant, record = Identifier(ANALYSES[name][0]), stream(name)
    events = plant.take(record[: GAP.start]) + plant.skip(GAP.stop - GAP.start) + plant.take(record[GAP.stop :])
    assert (events, results(plant)) == unbroken(name)
    size = len(plant.to_bytes())
    plant.skip(10**15)
    assert (results(plant)[0].samples, len(plant.to_bytes()) < 2 * size) == (len(record) + 10**15, True)


@pytest.mark.slow
@each
def test_refused_samples_leave_no_trace(name):
    def refuse(plant):
        for wrong in ({"y": [1, np.inf]}, {"y": [1, 2], "manual": [0, 2]}):
            with pytest.raises(SampleError):
                plant.update([1, 2], **wrong)
        with pytest.raises(SampleError):
            plant.take(Record(("u", "y"), np.array([[np.inf, 5.0]])))
        return plant

    assert in_pieces(name, refuse) == unbroken(name)


@each
@pytest.mark.parametrize("kind", ["missing", "constant", "huge", "tiny", "unrelated", "unrelated steps"])
def test_hopeless_data_raise_no_event(name, kind, rng):
    noise = rng.uniform(-1, 1, (2, 900))
    steps = np.repeat(noise[0, :9], 100), noise[1]
    hopeless = {"missing": noise * np.nan, "constant": noise * 0 + 7, "huge": noise * 1e30, "tiny": noise * 1e-300}
    plant = Identifier(ANALYSES[name][0])
    assert plant.update(*(hopeless | {"unrelated": noise, "unrelated steps": steps})[kind]) == []
    assert results(plant) == results(Identifier.from_bytes(plant.to_bytes()))


@each
def test_a_damaged_state_is_refused(name):
    data = Identifier(ANALYSES[name][0]).to_bytes()
    with pytest.raises(StateError):
        Identifier.from_bytes(data[:-8])
