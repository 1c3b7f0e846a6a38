"""What holds for every configuration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from lagwatch import Config, Identifier, WarmingUpError
from lagwatch_service.simulation import plants

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=12)
seeds = st.integers(0, 2**32)
configs = st.builds(
    Config,
    max_length=st.sampled_from([1, 2, 8, 9, 21]),
    epsilon=st.sampled_from([0.01, 0.1]),
    noise=st.sampled_from(["auto", "white"]),
    noise_variance=st.sampled_from([None, None, None, 0.01, {"min": 1e-4, "max": 10}]),
    bound=st.sampled_from(["standard", "sharp"]),
    start=st.sampled_from(["running", "steady", "zero"]),
    offset=st.booleans(),
    after_converged=st.sampled_from(["continue", "continue", "stop"]),
    decimate=st.sampled_from([1, 1, 3, "auto"]),
    loop=st.sampled_from(["auto", "auto", "closed"]),
    forgetting=st.sampled_from([1.0, 0.99]),
    on_change=st.sampled_from(["restart", "report", "off"]),
    y_range=st.sampled_from([None, (-3, 3)]),
)


def eventful(rng, count=3000):
    """A stream with a change, a rest, spikes, lost values and long gaps."""
    u, y, _ = plants.simulate(
        rng, [0, 1, 0.5], count, 25, input=rng.choice(plants.INPUTS), noise=rng.choice(plants.NOISES)
    )
    y[count // 2 :] *= 1.6
    rest = rng.integers(count)
    u[rest : rest + 400] = y[rest : rest + 400] = 0
    y[rng.random(count) < 0.003] = -9999
    for signal in (u, y):
        signal[rng.random(count) < 0.005] = np.nan
    for start in rng.integers(count, size=4):
        stop = start + rng.integers(1, 60)
        u[start:stop] = y[start:stop] = np.nan
    return u, y


def outcome(plant):
    try:
        model = plant.model()
    except WarmingUpError:
        model = None
    return plant.status(), plant.history(), model, plant.to_bytes()


@pytest.mark.slow
@SEEDED
@given(configs, seeds)
def test_batching_and_restoring_change_no_bit(config, seed):
    rng = np.random.default_rng(seed)
    u, y = eventful(rng)
    whole, parts, events, snr_db = Identifier(config), Identifier(config), [], []
    expected, trace = whole.update_traced(u, y)
    cuts = np.r_[rng.integers(len(u), size=25), rng.integers(len(u) - 20) + np.arange(20), np.arange(10)]
    for piece in np.split(np.arange(len(u)), np.sort(cuts)):
        found, part = parts.update_traced(u[piece], y[piece])
        events, snr_db = events + found, snr_db + part.snr_db
        parts.status()
        parts = [parts, parts.copy(), Identifier.from_bytes(parts.to_bytes())][rng.integers(3)]
    assert (events, snr_db) == (expected, trace.snr_db)
    assert outcome(parts) == outcome(whole)


@pytest.mark.slow
def test_restoring_after_every_sample_changes_no_bit():
    u, y = eventful(np.random.default_rng(0), 2000)
    whole, stepped, events = Identifier(Config(max_length=8)), Identifier(Config(max_length=8)), []
    for pair in zip(u, y, strict=True):
        events += stepped.update(*pair)
        stepped = Identifier.from_bytes(stepped.to_bytes())
    assert events == whole.update(u, y)
    assert "changed" in plants.kinds(events)
    assert outcome(stepped) == outcome(whole)


@pytest.mark.slow
@SEEDED
@given(configs, seeds)
def test_skip_is_the_same_as_missing_samples(config, seed):
    rng = np.random.default_rng(seed)
    u, y = eventful(rng, 1200)
    nulls, skips = Identifier(config), Identifier(config)
    for piece in np.split(np.arange(len(u)), np.sort(rng.integers(len(u), size=6))):
        gap = np.full(rng.choice([1, 3, 7, 50, 5000]), np.nan)
        expected = nulls.update(np.r_[gap, u[piece]], np.r_[gap, y[piece]])
        assert skips.skip(len(gap)) + skips.update(u[piece], y[piece]) == expected
    assert (skips.status(), skips.to_bytes()) == (nulls.status(), nulls.to_bytes())


@SEEDED
@given(seeds, st.integers(-9, 9), st.integers(-9, 9), st.booleans())
def test_units_and_offsets_change_no_window(seed, u_power, y_power, shifted):
    rng = np.random.default_rng(seed)
    taps = plants.random_plant(rng, 8)[0]
    u, y, _ = plants.simulate(rng, taps, 700, 20, input=rng.choice(plants.INPUTS), noise=rng.choice(plants.NOISES))
    events, expected = Identifier(Config(max_length=48)).update_traced(u, y)
    moved = (u + 1e6 * shifted) * 10.0**u_power, (y + 1e6 * shifted) * 10.0**y_power
    found, trace = Identifier(Config(max_length=48)).update_traced(*moved)
    assert (trace.d, trace.m) == (expected.d, expected.m)
    assert trace.snr_db == pytest.approx(expected.snr_db, abs=1e-4)
    assert [event.sample for event in found] == [event.sample for event in events]


def wild(rng, count):
    """One of several hostile signals, at any magnitude that is allowed."""
    n = np.arange(count)
    shapes = [0 * n, 1 + 0 * n, n / count, np.sin(0.3 * n), (-1.0) ** n, 1.0 * (n == count // 2), 0.8**n]
    shapes += [rng.uniform(-1, 1, count), rng.choice([np.nan, 1, -1], count), 10 ** rng.uniform(-300, 0, count)]
    return shapes[rng.integers(len(shapes))] * 10.0 ** rng.choice([-320, -160, -90, -20, 0, 0, 0, 30])


@pytest.mark.slow
@settings(SEEDED, max_examples=50)
@given(configs, seeds)
def test_every_number_stays_finite(config, seed):
    rng, plant = np.random.default_rng(seed), Identifier(config)
    for _ in range(3):
        u = wild(rng, 300)
        plant.update(u, wild(rng, 300) if rng.integers(2) else lfilter([0.3, 0.6], 1, u))
        status, history, model, _ = outcome(plant)  # the results refuse NaN and infinity
        assert (model is None) == (status.state == "warming_up") == (not history.sample)


@SEEDED
@given(configs, st.integers(0, 12))
def test_samples_needed_is_exact(config, sent):
    rng, plant = np.random.default_rng(0), Identifier(config)
    plant.update(*rng.uniform(-1, 1, (2, sent)))
    plant.update(*rng.uniform(-1, 1, (2, plant.status().samples_needed - 1)))
    assert (plant.status().state, plant.status().samples_needed) == ("warming_up", 1)
    plant.update(0.1, 0.2)
    assert (plant.status().state, plant.status().samples_needed) == ("estimating", 0)
