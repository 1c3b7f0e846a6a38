"""Settings fitted to a file."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.files.fitting import fit_settings
from lagwatch_service.readers import Batch


def recording(rows, **columns):
    rng = np.random.default_rng(rows)
    u = rng.choice([-1.0, 1.0], rows)
    u[0] = 0  # at rest, for every kind of start
    return Batch(u, np.convolve(u, [0, 0, 1, 0.5])[:rows] + rng.normal(0, 0.003, rows), **columns)


def test_a_long_file_keeps_the_defaults():
    config, batch, notes = fit_settings(recording(1000), {})
    assert (config, len(batch), notes) == (Config(), 1000, [])


def test_the_period_comes_from_the_stamps_unless_given():
    batch = recording(1000, t=np.arange(1000) * 0.08, notes=("From the reader.",))
    config, _, notes = fit_settings(batch, {"sample_period": None})
    assert (config.sample_period, notes) == (0.08, ["From the reader.", "Took sample_period 0.08 s from the stamps."])
    config, _, _ = fit_settings(batch, {"sample_period": 2, "max_length": 500})
    assert (config.sample_period, config.max_length) == (2, 500)


@pytest.mark.parametrize("given", [{}, {"start": "zero"}, {"start": "steady"}, {"noise": "white"}, {"decimate": 2}])
@pytest.mark.parametrize("blocks", [50, 75, 100, 150, 300, 500])
def test_a_short_file_gets_an_estimate_and_room_to_converge(blocks, given):
    config, batch, notes = fit_settings(recording(blocks * given.get("decimate", 1)), given)
    plant = Identifier(config)
    plant.update(batch.u, batch.y)
    status = plant.status()
    assert status.estimate is not None
    assert config.max_length == 128 or f"max_length {config.max_length} " in notes[0]
    assert blocks < 100 or status.rows >= config.rows_to_stop


def test_a_file_of_short_bursts_gets_an_estimate():
    seq = np.arange(3000) + 1000 * (np.arange(3000) // 100)
    config, batch, _ = fit_settings(recording(3000, seq=seq), {})
    plant = Identifier(config)
    for first in range(0, 3000, 100):
        plant.update(batch.u[first : first + 100], batch.y[first : first + 100])
        plant.skip(1000)
    assert plant.status().estimate.delay.lag == 2


def test_a_step_test_gets_lags_for_most_of_the_file():
    n = np.arange(100)
    config, batch, _ = fit_settings(Batch(np.sign(n) + 3.0, 2 * (1 - 0.9**n)), {"start": "steady"})
    plant = Identifier(config)
    plant.update(batch.u, batch.y)
    assert plant.model().gain == pytest.approx(2, rel=0.01)


def test_forgetting_limits_the_length():
    config, _, notes = fit_settings(recording(5000), {"forgetting": 0.99})
    assert "forgetting 0.99" in notes[0]
    with pytest.raises(ValidationError):
        Config(forgetting=0.99, max_length=config.max_length + 1)


@pytest.mark.parametrize("given", [{"decimate": 0}, {"max_lenght": 3}, {"sample_period": "1"}, {"forgetting": 0.5}])
def test_wrong_settings_are_refused(given):
    with pytest.raises(ValidationError):
        fit_settings(recording(100), given)


def test_a_files_loads_are_declared_and_ask_for_the_process_model():
    config, _, notes = fit_settings(recording(100, further={"load:wind": np.zeros(100)}), {})
    assert (config.method, list(config.loads), "method auto" in notes[-1]) == ("auto", ["wind"], True)


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "pole"), [(190, 0.0), (20_000, 0.0), (3000, 0.8)])
def test_a_far_delay_is_found_to_the_sample(delay, pole):
    rng = np.random.default_rng(delay)
    u = lfilter([1], [1, -pole], rng.normal(size=delay + 4000))
    y = np.append(np.zeros(delay), lfilter([1], [1, -0.5], u))[: len(u)] + 0.05 * rng.normal(size=len(u))
    config, _, notes = fit_settings(Batch(u, y), {})
    plant = Identifier(config)
    plant.update(u, y)
    assert (plant.status().state, plant.status().estimate.delay.lag, config.decimate) == ("converged", delay, 1)
    assert f"min_delay {config.min_delay} was used" in notes[0]


def test_unrelated_signals_get_no_min_delay():
    assert fit_settings(Batch(*np.random.default_rng(0).normal(size=(2, 3000))), {})[0].min_delay == 0
