"""The taps and the process model in one session."""

import numpy as np
import pytest

from lagwatch import Identifier
from lagwatch_service.simulation import PLANTS, Sensor

HEATER = Sensor(PLANTS["heater"]).read(900)


def suggested(plant):
    return [one.suggestion for one in plant.status().warnings if "method" in (one.suggestion or {})]


@pytest.mark.parametrize("settings", [{}, {"start": "steady"}])
def test_taps_that_a_step_test_blocks_suggest_the_method(settings):
    plant = Identifier(settings)
    assert plant.update(*HEATER) == []
    assert suggested(plant) == [{"method": "auto"}]


def test_taps_that_only_their_length_blocks_suggest_it_in_a_warning_of_its_own():
    u = np.repeat([0.0, 1, 0, 1], 300)
    plant = Identifier()
    plant.update(u, np.convolve(u, 0.98 ** np.arange(600))[:1200] + 0.05 * np.random.default_rng(0).normal(size=1200))
    told = {warning.code: (warning.blocking, warning.suggestion) for warning in plant.status().warnings}
    assert told["step_test"] == (False, {"method": "auto"})


def test_a_step_test_is_answered_by_the_process_model_and_nothing_is_blocked():
    plant = Identifier({"method": "auto", "sample_period": 2})
    (event,) = plant.update(*HEATER)
    status = plant.status()
    assert (event.type, event.method, status.state, status.answer) == ("converged", "process", "converged", "process")
    assert event.process.gain == pytest.approx(0.7, rel=0.05)
    assert status.summary == status.process.summary
    assert not suggested(plant)
    assert not any(warning.blocking for warning in status.warnings)


@pytest.mark.slow
def test_the_taps_converge_and_change_as_they_do_alone():
    rng = np.random.default_rng(0)
    u, taps = rng.choice([-1.0, 1.0], 1500), [0, 0, 1, -0.8, 0, 0.9, 0, -0.7]  # no process model has this shape
    y = np.convolve(u, taps)[:1500] * np.where(np.arange(1500) < 700, 1, 2) + 0.05 * rng.normal(size=1500)
    alone, both = Identifier({"max_length": 16}), Identifier({"max_length": 16, "method": "auto"})
    expected, events = alone.update(u, y), both.update(u, y)
    assert [one.type for one in expected] == ["converged", "changed", "converged"]
    assert [one.model_copy(update={"method": None, "process": None}) for one in events] == expected
    assert {one.method for one in events} == {"taps"}
    assert (both.status().answer, both.status().last_converged) == ("taps", alone.status().last_converged)
    assert "the delay is 2 taps" in both.status().summary
