"""The process model, its verdict and its tuning."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import process as benchmark
from lagwatch import SampleError, fit_process, plot_process
from lagwatch_service.simulation import loops, spoilers, trials
from tests.measured import measured


def codes(process):
    return [warning.code for warning in process.warnings]


@pytest.mark.slow
@pytest.mark.parametrize("kind", trials.ANSWERABLE)
def test_a_record_that_shows_its_plant_gives_it_with_a_safe_tuning(kind, rng):
    _, right, _, holds, _ = np.sum([benchmark.judged(rng, kind) for _ in range(4)], axis=0)
    assert (right >= 3, holds) == (True, 4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", trials.UNANSWERABLE)
def test_a_record_that_does_not_is_refused_with_a_test_to_run(kind, rng):
    for trial in (kind(rng) for _ in range(3)):
        found = fit_process(trial.u, trial.y)
        assert (found.trusted, found.tuning, found.warnings[0].blocking) == (False, None, True)
        assert found.summary.startswith("No process model: ")


@pytest.mark.slow
@pytest.mark.parametrize("spoil", spoilers.SPOILERS)
def test_a_fault_never_gives_a_trusted_wrong_gain(spoil, rng):
    assert not benchmark.spoilt(rng, spoil)[1]


def test_a_plant_that_answers_at_the_next_sample_has_no_dead_time(rng):
    u = loops.steps(rng, 600, 30)
    found = fit_process(u, lfilter([0, 0.3], [1, -0.9], u), sample_period=0.5)
    assert (found.gain, found.dead_time, found.unit) == (pytest.approx(3, rel=1e-3), pytest.approx(0, abs=0.02), "s")
    assert (found.numerator, found.denominator) == ([found.gain], [pytest.approx(-0.5 / np.log(0.9), rel=0.01), 1])


def test_the_tuning_is_simc_in_each_of_its_forms(rng):
    u = loops.steps(rng, 3000, 200)
    tuning = fit_process(u, loops.Process(-2, 100, 0, 20).respond(u) + 1e-3 * rng.normal(size=3000)).tuning
    assert (tuning.kp, tuning.ti, tuning.td) == pytest.approx((100 / (-2 * 41), 100, 0), rel=0.05)
    assert (tuning.proportional_band, tuning.ki) == pytest.approx((-100 / tuning.kp, tuning.kp / tuning.ti))
    assert tuning.max_sensitivity == pytest.approx(1.59, abs=0.05)


def test_a_test_that_ends_early_gives_the_slope_and_no_gain(rng):
    u = np.repeat([0.0, 100.0], [20, 130])
    found = fit_process(u, loops.Process(4, 600, 0, 11).respond(u) + 0.02 * rng.normal(size=150), 1)
    assert (found.trusted, codes(found), found.integrating) == (False, ["not_settled"], True)
    assert (found.gain, found.dead_time) == (pytest.approx(4 / 600, rel=0.05), pytest.approx(11, abs=0.5))


def test_saturation_is_named_and_the_gain_is_that_within_the_limits(rng):
    u = 1.5 * loops.steps(rng, 3000, 20)
    found = fit_process(u, loops.Process(2, 8, 0, 2).respond(np.clip(u, -1, 1)) + 0.03 * rng.normal(size=3000))
    assert (found.trusted, "nonlinear" in codes(found), found.gain) == (True, True, pytest.approx(2, rel=0.03))


@pytest.mark.parametrize("count", [0, 1, 10, 500])
@pytest.mark.parametrize("value", [np.nan, 0.0, 1e30])
def test_a_record_with_nothing_in_it_gives_a_refusal(count, value):
    assert not plot_process(np.full(count, value), np.arange(count, dtype=float)).process.trusted


@pytest.mark.parametrize(
    ("arguments", "error"),
    [(([1], [1, 2]), SampleError), (([1], [1], 0), ValueError), (([1], [1], 1, "x"), ValueError)],
)
def test_wrong_arguments_are_refused(arguments, error):
    with pytest.raises(error, match=r"give|must"):
        fit_process(*arguments)


@pytest.mark.parametrize(
    ("file", "u_before", "gain", "total"),
    [
        ("tclab_step.csv", None, 0.70, 161),
        ("tclab_doublet.csv", None, 0.36, 152),
        ("tclab_step_nopre.csv", 0, 0.62, 188),
    ],
)
def test_measured_step_tests(file, u_before, gain, total):
    named = "doublet" not in file
    table = np.genfromtxt(measured(file), delimiter=",", names=named or "t,Q1,T1")
    found = fit_process(table["Q1"], table["T1"], 1, u_before=u_before)
    assert (found.trusted, found.gain) == (True, pytest.approx(gain, rel=0.05))
    assert found.dead_time + sum(found.time_constants) == pytest.approx(total, rel=0.15)
