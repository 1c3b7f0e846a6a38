"""A coarse sensor with no noise to blur its counts."""

import numpy as np
import pytest

from lagwatch import Identifier, fit_process
from lagwatch_service.simulation.loops import Process

HEATER = Process(0.2, 60, 0, 8)


def in_degrees(step, *, resampled=False):
    u = np.repeat([0.0, step], [80, 420])
    y = np.round(20.3 + HEATER.respond(u))
    return u, np.interp(np.arange(500) + 0.4, np.arange(500), y) if resampled else y


@pytest.mark.parametrize("resampled", [False, True])
@pytest.mark.parametrize("step", [5.5, 7, 12])
def test_a_step_of_a_count_or_two_is_approximate_and_its_error_holds_the_truth(step, resampled):
    u, y = in_degrees(step, resampled=resampled)
    found = fit_process(u, y)
    assert (found.grade, found.gain) == ("approximate", pytest.approx(0.2, abs=2 * found.gain_std))
    assert "larger step" in found.warnings[0].detail
    assert Identifier({"method": "process"}).update(u, y) == []


@pytest.mark.parametrize("resampled", [False, True])
def test_a_step_of_twelve_counts_converges(resampled):
    (event,) = Identifier({"method": "process"}).update(*in_degrees(60, resampled=resampled))
    assert event.process.gain == pytest.approx(0.2, rel=0.1)


def test_the_first_count_of_a_slow_ramp_is_no_model():
    u = np.repeat([0.0, 100], [30, 50])
    found = fit_process(u, np.round(23 + Process(0.2, 500, 0, 10).respond(u)).clip(max=24))
    assert (found.grade, "few counts" in found.summary) == ("none", True)


def test_a_pure_delay_that_steps_back_as_promptly_is_no_count():
    u = np.repeat([0.0, 1, 0, 1], 100)
    found = fit_process(u, 2 * np.append(np.zeros(6), u[:-6]))
    assert (found.trusted, found.gain, found.dead_time) == (True, pytest.approx(2, rel=0.01), pytest.approx(5.5, abs=1))
