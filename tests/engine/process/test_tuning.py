"""Tunings, against SIMC's worked values and python-control."""

import control
import numpy as np
import pytest

from lagwatch import fit_process, plot_process
from lagwatch.process import closed_loop, tuning
from lagwatch.process.plant import Plant, pair_of_lags
from tests.engine.process.records import held, respond, sensitivity, through

# Each dead time is half a sample short of the rule's, which the hold makes up. Times are 100 times Skogestad's.
WORKED = [
    (Plant(99.5, (800.0,), gain=2), "PI", (2, 800, 0)),
    (Plant(99.5, (2000.0,), gain=-2), "PI", (-5, 800, 0)),
    (Plant(99.5, (), 1, 0.01), "PI", (0.5, 800, 0)),
    (Plant(59.5, (40.0,), 1, 0.01), "PI", (0.5, 800, 0)),
    (Plant(89.5, (490.0, 20.0)), "PI", (2.5, 500, 0)),  # the half rule
    (Plant(69.5, (490.0, 20.0), lead=-20), "PI", (2.5, 500, 0)),  # an inverse response counts as dead time
    (Plant(99.5, (9000.0, 400.0), lead=900), "PI", (20, 400, 0)),  # a soak's slow lag only scales the gain
    (Plant(99.5, (), 2, 1e-4), "PID", (0.125, 1600, 400)),  # Kc 0.0625 and both times 800, in series
    (Plant(99.5, (600.0, 500 / 3)), "PID", (4, 800, 150)),  # Kc 3, 600 and 200, in series
    (Plant(99.5, pair_of_lags(200.0, 250_000.0)), "PID", (1, 200, 1250)),
]


@pytest.mark.parametrize(("plant", "law", "settings"), WORKED)
def test_simc_gives_its_worked_values(plant, law, settings):
    pid = tuning.simc(plant, 100, law)
    assert (pid.kp, pid.ti, pid.td) == pytest.approx(settings)


@pytest.mark.parametrize(("plant", "law", "_"), WORKED)
def test_the_sensitivity_and_the_loops_steps_are_python_controls(plant, law, _):
    pid = tuning.simc(plant, 150, law)
    s = control.tf("s")  # in units of 100 samples, which keeps the polynomials well scaled
    scaled = plant.in_units_of(100)
    model = control.tf(scaled.numerator, scaled.denominator) * control.tf(*control.pade(scaled.dead_time + 0.005, 8))
    laws = [pid.kp * (1 + 100 / (pid.ti * s) + pid.td / 100 * s / (1 + pid.td / n * s)) for n in (1000, 1e12)]
    peaks = [np.abs(1 / (1 + (model * each)(1j * np.geomspace(1e-3, 20, 4000)))).max() for each in laws]
    assert tuning.max_sensitivity(plant, pid) == pytest.approx(max(peaks), rel=0.01)

    loop = closed_loop.ClosedLoop(plant, pid, 8000)
    setpoint = np.array(control.step_response(control.feedback(model * laws[0]), loop.time / 100).outputs)
    load = np.array(control.step_response(control.feedback(model, laws[0]), loop.time / 100).outputs)
    assert loop.after_setpoint() == pytest.approx(setpoint, abs=0.04)  # a Padé delay rounds the corners
    assert loop.after_load() == pytest.approx(load, abs=0.02 * np.abs(load).max())
    told = closed_loop.tuning_of(plant, pid, 2.0)
    assert told.overshoot == pytest.approx(max(setpoint.max() - 1, 0), abs=0.02)
    assert told.settling_time == pytest.approx(2 * loop.time[np.abs(setpoint - 1) > 0.02].max(), rel=0.1)
    assert (told.ti, told.td, told.kd) == pytest.approx((2 * pid.ti, 2 * pid.td, 2 * pid.kp * pid.td))


@pytest.mark.parametrize("kp", [-1, 40])
def test_an_unstable_loop_has_no_finite_sensitivity(kp):
    assert tuning.max_sensitivity(Plant(10.0, (100.0,)), tuning.Pid(kp, 100, 0, 10)) == np.inf


def test_a_tuning_is_slowed_until_it_holds_the_model_and_its_errors():
    level = Plant(20.0, (), 1, 0.01)
    assert tuning.max_sensitivity(level, tuning.recommend(level, [level])) == pytest.approx(1.70, abs=0.02)
    plant = Plant(20.0, (200.0,))
    worse = tuning.doubted(plant, 0.3, 5)
    assert (worse[0].gain, worse[0].dead_time) == pytest.approx((1.6, 30))
    assert 1.8 < tuning.max_sensitivity(worse[0], tuning.recommend(plant, worse)) <= 2
    ringing = Plant(2.0, pair_of_lags(2.0, 400.0))
    pid = tuning.recommend(ringing, tuning.doubted(ringing, 0, 0))
    for factor in (0.95, 1.05):
        assert tuning.max_sensitivity(Plant(2.0, tuple(factor * lag for lag in ringing.lags)), pid) <= 2
    twice = Plant(20.0, (), 2, 1e-4)  # SIMC's tight setting has a sensitivity of about 2 here
    assert 1.55 < tuning.max_sensitivity(twice, tuning.recommend(twice, [twice])) <= 1.75


def test_a_plant_with_little_dead_time_is_not_driven_too_hard():
    plant = Plant(0.0, (1000.0,))
    times = [tuning.recommend(plant, [plant], cautious).closed_loop_time for cautious in (False, True)]
    assert times == pytest.approx([100, 250])


@pytest.mark.parametrize("plant", [Plant(0.0, (0.1,)), Plant(1.0, (0.4, 0.2)), Plant(0.0, pair_of_lags(0.6, 0.5))])
@pytest.mark.parametrize("law", ["PI", "PID"])
def test_no_time_is_shorter_than_a_sample(plant, law):
    pid = tuning.recommend(plant, [plant], law=law)
    assert min(pid.ti, pid.closed_loop_time, pid.td or 1) >= 1


def test_a_levels_tuning_is_in_seconds(rng):
    u = held([0, 1, -1, 0, -1, 1, 0], 100)
    found = fit_process(u, through(u, [], 0.02, 10, integrators=1) + 0.003 * rng.normal(size=700), 5)
    assert (found.grade, found.gain, found.dead_time) == (
        "trusted",
        pytest.approx(0.004, 0.01),
        pytest.approx(50, 0.03),
    )
    assert (found.tuning.kp, found.tuning.ti) == pytest.approx((1 / (0.02 * 21), 5 * 84), rel=0.05)
    assert found.summary.startswith("y ramps by 0.004 a second")


def test_a_plant_that_rings_gets_a_derivative_in_seconds(rng):
    u = held([0, 1, -1, 0], 250)
    found = fit_process(u, respond(control.tf([2], [100, 4, 1]), u, 5) + 0.01 * rng.normal(size=1000), 0.1)
    assert (found.resonance.frequency, found.resonance.damping_ratio) == pytest.approx((0.156, 0.2), rel=0.02)
    assert (found.tuning.ti, found.tuning.td) == pytest.approx((0.4, 2.5), rel=0.03)


def test_the_tunings_on_offer_run_from_calm_to_brisk_and_none_is_fragile(rng):
    u = held([0, 1, -1, 0], 200)
    plot = plot_process(u, through(u, [30], 2, 15) + 0.01 * rng.normal(size=800))
    offered = [response.tuning for response in plot.responses]
    assert plot.process.tuning in offered[1:-1]
    assert [each.kp for each in offered] == sorted(each.kp for each in offered)
    assert [each.max_sensitivity for each in offered] == pytest.approx(
        [sensitivity(each, 2, [30], 15) for each in offered], rel=0.03
    )
    assert offered[-1].output_move == pytest.approx(offered[-1].kp * (1 + 16 / offered[-1].ti), rel=0.1)
