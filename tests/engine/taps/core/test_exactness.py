"""The engine against brute force."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants
from tests.engine.taps.core import brute_force

TAPS = [0, 0, 0, 1.0, -0.6, 0.3, 0.1, 0.04]


def data(input, count=220, snr_db=15, noise="white"):
    return plants.simulate(np.random.default_rng(0), TAPS, count, snr_db, input=input, noise=noise, lead=0)[:2]


def assert_trace_is_exact(u, y, settings, first=0, **choice):
    config = Config(max_length=11, **{**plants.PAPER, **settings})
    events, trace = Identifier(config).update_traced(u, y)
    x, stop = brute_force.lag_matrix(u, 11), None
    if config.start == "steady":
        x = brute_force.lag_matrix(u - u[0], 11) + u[0]
    for sample in range(1, len(u) + 1):
        found = trace.d[sample - 1], trace.m[sample - 1], trace.snr_db[sample - 1]
        if sample - first < 41:
            assert found == (None, None, None)
            continue
        fit = brute_force.residuals(
            x[first:sample], y[first:sample], offset=config.offset, forgetting=config.forgetting
        )
        if fit[2] < 41 - 1e-9:
            assert found == (None, None, None)
            continue
        expected = brute_force.choose(*fit, **choice)
        assert found == (expected["d"], expected["m"], pytest.approx(expected["snr_db"], abs=1e-4)), sample
        stop = stop or (sample if expected["snr_db"] > -10 * np.log10(config.epsilon) else None)
    assert trace.sample == list(range(1, len(u) + 1))
    return [event.sample for event in events], stop


@pytest.mark.slow
@pytest.mark.parametrize("input", plants.INPUTS)
def test_every_sample_matches_in_the_papers_setting(input):
    assert_trace_is_exact(*data(input), {})


def test_converged_comes_at_the_first_sample_that_meets_the_criterion():
    announced, stop = assert_trace_is_exact(*data("white", snr_db=19), {})
    assert announced == [stop]
    assert stop > 60


def test_a_single_step_matches():
    u = np.r_[np.zeros(20), np.ones(130)]
    assert_trace_is_exact(u, lfilter(TAPS, 1, u) + 0.02 * np.random.default_rng(0).normal(size=150), {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "first", "choice"),
    [
        ({"offset": True, "start": "running"}, 10, {}),
        ({"offset": True, "start": "steady"}, 0, {}),
        ({"offset": True, "forgetting": 0.98}, 0, {}),
        ({"bound": "sharp"}, 0, {"sharp": True}),
        ({"alpha": 2, "beta": 3}, 0, {"alpha": 2, "beta": 3}),
        ({"noise_variance": 0.02}, 0, {"variances": [0.02]}),
        (
            {"noise_variance": {"min": 1e-3, "max": 1, "step_db": 3}},
            0,
            {"variances": 1e-3 * 10 ** (np.arange(11) * 0.3)},
        ),
    ],
    ids=["running", "steady", "forgetting", "sharp", "alpha-beta", "given", "searched"],
)
def test_every_sample_matches_under_other_settings(settings, first, choice):
    u, y = data("lowpass", 130)
    assert_trace_is_exact(u, y + 5 * settings.get("offset", 0), settings, first, **choice)


def test_the_whole_estimate_and_the_taps_match_under_whitening():
    u, y = data("white", 1500, noise="ar")
    plant = Identifier(Config(max_length=40))
    plant.update(u, y + 3)
    estimate, model = plant.status().estimate, plant.model()
    assert model.noise.ar == pytest.approx([1, -0.9], abs=0.05)
    x, filtered = brute_force.lag_matrix(lfilter(model.noise.ar, 1, u), 40)[47:], lfilter(model.noise.ar, 1, y)[47:]
    fit = brute_force.residuals(x, filtered, offset=True)
    expected = brute_force.choose(*fit)
    assert estimate.model_dump(exclude={"delay"}) == pytest.approx(expected, rel=1e-5)
    posterior = brute_force.delay_posterior(*fit, expected["noise_variance"])
    assert (estimate.delay.lag, estimate.delay.probability) == (3, pytest.approx(posterior[3]))
    taps = np.linalg.lstsq(np.c_[x[:, model.d : model.m], np.ones(len(x))], filtered, rcond=None)[0]
    assert model.taps[model.d : model.m] == pytest.approx(taps[:-1], abs=1e-7)
    assert not any(model.taps[: model.d] + model.taps[model.m :])


def test_an_unsure_delay_has_an_interval_that_holds_95_percent():
    u, y, _ = plants.simulate(np.random.default_rng(0), np.r_[0, 0, np.hanning(12)], 150, 3, lead=0)
    plant = Identifier(Config(max_length=16, **plants.PAPER))
    plant.update(u, y)
    estimate = plant.status().estimate
    fit = brute_force.residuals(brute_force.lag_matrix(u, 16), y, offset=False)
    posterior, delay = brute_force.delay_posterior(*fit, estimate.noise_variance), estimate.delay
    assert delay.low < delay.high
    assert delay.lag == posterior.argmax()
    assert posterior[delay.low : delay.high + 1].sum() >= 0.95
    assert max(posterior[delay.low + 1 : delay.high + 1].sum(), posterior[delay.low : delay.high].sum()) < 0.95


@pytest.mark.parametrize("settings", [{}, plants.PAPER, {"bound": "sharp"}], ids=["default", "paper", "sharp"])
@pytest.mark.parametrize(("delay", "lags"), [(0, 128), (1, 128), (2, 128), (2, 3), (0, 1)])
def test_a_pure_delay_without_noise(delay, lags, settings):
    u = plants.make_input(np.random.default_rng(0), "white", 450)
    plant = Identifier(Config(max_length=lags, **settings))
    events = plant.update(u, np.r_[np.zeros(delay), u][:450])
    status, model = plant.status(), plant.model()
    assert plants.kinds(events) == ["converged"]
    assert (status.estimate.d, status.estimate.m, status.estimate.delay.lag) == (delay, delay + 1, delay)
    assert (status.outliers, status.warnings, model.modes) == (0, [], [])
    assert model.taps == pytest.approx(np.eye(lags)[delay], abs=1e-8)
    assert model.smooth.taps == pytest.approx(np.eye(lags)[delay], abs=1e-4)
