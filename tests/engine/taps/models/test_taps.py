"""The model: taps, errors, responses, modes, and plants with published answers."""

import numpy as np
import pytest
from scipy.signal import freqz, lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants
from tests.measured import measured


def model_of(u, y, **settings):
    plant = Identifier(Config(**settings))
    plant.update(u, y)
    return plant.model()


def test_the_model_predicts_y_and_its_responses_agree_with_scipy(rng):
    u, y, clean = plants.simulate(rng, plants.system_two(), 2000, 30)
    u, y = u + 4, y + 230e3
    model = model_of(u, y, sample_period=0.02)
    assert np.abs(lfilter(model.taps, 1, u) + model.offset - clean - 230e3)[128:].max() < 0.01
    assert model.step_response == pytest.approx(lfilter(model.taps, 1, np.ones(128)))
    assert abs(model.gain - plants.system_two().sum()) < 3 * model.gain_std < 0.01
    response = model.frequency_response
    expected = freqz(model.taps, worN=response.frequency, fs=50)[1]
    assert response.magnitude * np.exp(1j * np.array(response.phase)) == pytest.approx(expected)
    assert response.frequency[-1] == 25


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "deviation"), list(zip(plants.NOISES, [0.01, 100], strict=True)))
def test_intervals_cover_the_truth_and_smooth_taps_come_closer(noise, deviation, rng):
    covered, delays, gains = [], [], []
    for _ in range(20):
        taps, delay = plants.random_plant(rng, 10)
        u, y, clean = plants.simulate(rng, taps, 1000, 15, noise=noise)
        scale = deviation / np.std(y - clean)
        model, truth = model_of(u, scale * y, max_length=64), scale * np.r_[taps, np.zeros(64)][:64]
        covered += list((np.abs(model.taps - truth) < 1.96 * np.array(model.std))[model.d : model.m])
        delays.append(model.delay.lag == delay)
        gains.append(np.linalg.norm(model.smooth.taps - truth) / np.linalg.norm(model.taps - truth))
    assert 0.9 < np.mean(covered) < 0.99
    assert np.mean(delays) >= 0.95
    assert np.median(gains) < 0.9


@pytest.mark.slow
def test_two_grid_modes(rng):
    for _ in range(3):
        modes = model_of(*plants.probed_grid(rng), max_length=192, decimate=6, sample_period=1 / 30).modes
        assert len(modes) == 2
        for mode, (hertz, damping) in zip(modes, plants.GRID_MODES, strict=True):
            assert abs(mode.frequency_hz - hertz) < 4 * mode.frequency_std < 0.01
            assert abs(mode.damping_ratio - damping) < 4 * mode.damping_std < 0.02


@pytest.mark.slow
def test_a_mode_that_outlasts_the_lags_keeps_its_damping(rng):
    u, y = plants.probed_grid(rng, [(0.7, 0.015)], seconds=3000)
    (mode,) = model_of(u, y, max_length=192, decimate=6, sample_period=1 / 30).modes
    assert mode.damping_ratio == pytest.approx(0.015, abs=0.002)


@pytest.mark.parametrize("snr_db", [15, 40, 200])
@pytest.mark.parametrize(
    "taps",
    [plants.system_two(), 0.8 ** np.arange(99), np.arange(99) * 0.85 ** np.arange(99), [0, 1] + [0] * 30 + [0.5]],
    ids=["two lags", "one lag", "double pole", "echo"],
)
def test_a_plant_that_does_not_ring_has_no_modes(taps, snr_db, rng):
    assert model_of(*plants.simulate(rng, taps, 2000, snr_db)[:2]).modes == []


@pytest.mark.parametrize(("noise", "delay"), [("auto", 2), ("white", 3)])
def test_hair_dryer(noise, delay):
    plant = Identifier(Config(epsilon=0.02, noise=noise))
    assert plants.kinds(plant.update(*np.loadtxt(measured("hair_dryer.dat")).T)) == ["converged"]
    model = plant.model()
    assert (model.delay.lag, model.modes) == (delay, [])
    assert model.taps[3:6] == pytest.approx([0.069, 0.128, 0.142], abs=0.003)


def test_gas_furnace():
    table = np.genfromtxt(measured("gas_furnace.csv"), delimiter=",", names=True)
    plant = Identifier(Config(max_length=24))
    assert plant.update(table["InputGasRate"], table["CO2"]) == []
    model = plant.model()
    assert (model.delay.lag, len(model.noise.ar) - 1) == (3, 2)
    assert model.gain < 0


@pytest.mark.parametrize(("decimate", "lags"), [(5, 128), (8, 64), (10, 48), (6, 64), (12, 32)])
def test_heater_step(decimate, lags):
    table = np.genfromtxt(measured("tclab_step.csv"), delimiter=",", names=True)
    assert 0.66 < model_of(table["Q1"], table["T1"], start="steady", decimate=decimate, max_length=lags).gain < 0.72


@pytest.mark.slow
def test_the_taps_as_a_transfer_function(rng):
    u = rng.normal(size=400)
    y = np.convolve(u, [0, 0, 1, 0.5])[:400] + 0.01 * rng.normal(size=400)
    plant, z = model_of(u, y, max_length=8, sample_period=2).to_control(), np.exp(0.7j)
    assert (plant.dt, plant(z)) == (2, pytest.approx(z**-2 + 0.5 * z**-3, abs=0.01))
