"""`min_delay`: a response that begins beyond the lags."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier


def echo(rng, delay, count):
    u = rng.normal(size=count)
    return u, np.append(np.zeros(delay), lfilter([1, 0.5], 1, u))[:count] + 0.03 * rng.normal(size=count)


def test_every_result_includes_the_wait(rng):
    u, y = echo(rng, 20_000, 21_000)
    plant = Identifier({"min_delay": 19_990, "max_length": 24, "sample_period": 0.5})
    (event,), trace = plant.update_traced(u, y)
    status, model = plant.status(), plant.model()
    for found in (event.estimate, status.estimate, status.last_converged.estimate, model):
        assert (found.delay.lag, found.delay.seconds) == (20_000, 10_000)
        assert (found.d, found.m) == pytest.approx((20_000, 20_002), abs=1)
    assert (trace.d[0], trace.d[-1], plant.history().m[-1]) == (None, model.d, model.m)
    assert (status.missing, status.warnings, status.config.loop) == (0, [], "auto")
    assert np.std(lfilter(model.taps, 1, u) + model.offset - y) < 0.035
    response = model.frequency_response
    truth = np.polyval([0.5, 1], z := np.exp(-1j * np.pi * np.array(response.frequency))) * z**20_000
    assert np.array(response.magnitude) * np.exp(1j * np.array(response.phase)) == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("start", ["running", "steady", "zero"])
@pytest.mark.parametrize("decimate", [1, 3])
def test_samples_needed_counts_the_wait(rng, start, decimate):
    plant = Identifier({"min_delay": 50, "max_length": 4, "start": start, "decimate": decimate})
    plant.update(*rng.normal(size=(2, 7)))
    plant.update(*rng.normal(size=(2, plant.status().samples_needed - 1)))
    assert (plant.status().state, plant.status().samples_needed) == ("warming_up", 1)
    plant.update(0.1, 0.2)
    assert plant.status().state == "estimating"


def test_following_the_suggestions_leads_a_stream_to_the_delay(rng):
    (u, y), settings = echo(rng, 700, 12_000), {"max_length": 64}
    for _ in range(4):
        plant = Identifier(settings)
        plant.update(u, y)
        for warning in plant.status().warnings:
            settings |= warning.suggestion or {}
    assert (plant.status().state, plant.status().estimate.delay.lag, plant.status().block) == ("converged", 700, 1)


@pytest.mark.parametrize("settings", [{"min_delay": 100_001}, {"min_delay": 5, "decimate": "auto"}])
def test_what_cannot_work_is_refused(settings):
    with pytest.raises(ValueError, match="min_delay"):
        Config(**settings)
