"""Plants that depart from a linear one: each cause is named, measured and tuned for."""

import numpy as np
import pytest

from benchmarks import process as benchmark
from lagwatch import fit_process
from lagwatch_service.simulation import awkward
from tests.engine.process.records import codes, detail, held, lagging, sensitivity, through, under_pi


def found_in(actuator):
    return actuator.model_dump(exclude_none=True)


def with_slack(u, slack):
    position, followed = u[0] - slack / 2, []
    for value in u:
        position = min(max(position, value - slack / 2), value + slack / 2)
        followed.append(position)
    return np.array(followed)


def test_slack_is_measured_and_the_gain_is_that_beyond_it(rng):
    u = held([50, 56, 50, 44, 50, 56, 50, 44, 50], 80)
    y = 90 + through(with_slack(u, 2.5), [9], 3, 4) + 0.1 * rng.normal(size=len(u))
    found = fit_process(u, y)
    assert (found.grade, codes(found)) == ("trusted", ["nonlinear"])
    assert found_in(found.actuator) == {"slack": pytest.approx(2.5, rel=0.03)}
    assert (found.gain, found.dead_time, *found.time_constants[:1]) == pytest.approx((3, 4, 9), rel=0.05)
    assert found.simulate(u) == pytest.approx(y, abs=0.6)


def test_slack_is_found_from_one_step_up_and_two_down_in_any_units(rng):
    u = held([50, 55, 50, 45], 200)
    y = through(with_slack(u, 3), [20], 2, 5) + 0.05 * rng.normal(size=len(u))
    for unit in (1, 0.7, 0.07, 1.3, 0.9):
        found = fit_process(unit * u, y)
        assert found.trusted
        assert (found.gain * unit, found.actuator.slack / unit) == pytest.approx((2, 3), rel=0.03)


def test_two_slopes_give_an_approximate_model_whose_errors_and_tuning_hold_both(rng):
    u = held([0, 40, 0, -40, 0, 60, -60, 0], 250)
    y = 20 + through(np.where(u > 0, 0.5, 0.2) * u, [50], 1, 12) + 0.05 * rng.normal(size=len(u))
    found = fit_process(u, y)
    assert (found.grade, found.trusted, found.tuning, codes(found)) == ("approximate", False, None, ["nonlinear"])
    assert found_in(found.actuator) == pytest.approx(
        {"gain_above": 0.5, "gain_below": 0.2, "knee": 0}, abs=0.3, rel=0.01
    )
    assert (found.actuator.gain_above, found.actuator.gain_below) == pytest.approx((0.5, 0.2), rel=0.02)
    assert (found.gain, found.gain_std) == pytest.approx((0.35, 0.075), rel=0.05)
    assert sensitivity(found.cautious_tuning, 0.5, [50], 12) <= 2
    assert found.summary.startswith("Approximately, the gain is 0.35 (within 43%)")
    assert found.simulate(u) == pytest.approx(y, abs=0.4)


def test_one_limit_is_reported_without_the_other(rng):
    u = held([50, 70, 40, 95, 60, 85, 30, 100, 50], 100)
    found = fit_process(u, through(np.minimum(u, 75), [12], 2, 3) + 0.2 * rng.normal(size=len(u)))
    assert (found.grade, found.gain) == ("trusted", pytest.approx(2, rel=0.02))
    assert found_in(found.actuator) == {"high": pytest.approx(75, abs=0.5)}


def test_a_curved_gain_is_no_limit_and_no_knee(rng):
    u = held(50 + 20 * rng.permutation(np.linspace(-1, 1, 17)), 60)
    flow = 20 * np.expm1((u - 50) / 25)
    found = fit_process(u, through(flow, [12], 1, 3) + 0.1 * rng.normal(size=len(u)))
    assert (found.grade, codes(found), found.actuator) == ("approximate", ["nonlinear"], None)
    assert found.gain == pytest.approx(np.polyfit(u, flow, 1)[0], rel=0.03)
    assert sensitivity(found.cautious_tuning, 0.8 * np.exp(0.8), [12], 3) < 2.3


def shaft(friction, gain, lag):
    """A `step` that gives a motor's speed."""
    speed = 0.0

    def step(now, u):
        nonlocal speed
        for _ in range(20):
            force = u - friction * np.sign(speed) if speed else u - np.clip(u, -friction, friction)
            then = speed + (gain * force - speed) / (20 * lag)
            speed = 0.0 if then * speed < 0 else then
        return speed

    return step


def test_a_motors_friction_is_measured_and_its_rest_is_no_frozen_sensor(rng):
    u, step = held([0, 2, 4, 6, 4, 2, 0, -2, -4, -6, -4, -2, 0], 70), shaft(1.2, 0.5, 10)
    speed = np.array([0.0, *(step(0, value) for value in u[:-1])])
    found = fit_process(u, speed + 0.01 * rng.normal(size=len(u)) * (speed != 0))
    assert (found.grade, codes(found)) == ("trusted", ["nonlinear"])
    assert found_in(found.actuator) == {"friction": pytest.approx(1.2, rel=0.03)}
    assert (found.gain, found.time_constants[0]) == pytest.approx((0.5, 10), rel=0.04)
    assert found.simulate(u) == pytest.approx(speed, abs=0.08)


def test_an_axis_under_control_has_its_slope_beyond_its_friction(rng):
    speed, position = shaft(0.5, 0.004, 40), 0.0

    def step(now, u):
        nonlocal position
        position += speed(now, u)
        return position

    path = np.cumsum(np.tile(held([1, 3, -1, -3], [80, 160, 80, 160]), 4)) * 0.001
    found = fit_process(*under_pi(step, path, 60, 1e9, 1e-6 * rng.normal(size=len(path)), td=12))
    assert (found.grade, found.integrators) == ("trusted", 1)
    assert (found.gain, found.time_constants[0], found.actuator.friction) == pytest.approx((0.004, 40, 0.5), rel=0.08)


def test_a_dead_time_that_follows_the_speed_is_tuned_for_its_longest(rng):
    levels = np.array([50, 70, 100, 60, 40, 80, 50])
    arrivals = 200 * np.arange(7) + np.round(2000 / levels).astype(int)
    arrived = levels[np.maximum(np.searchsorted(arrivals, np.arange(1400), side="right") - 1, 0)]
    found = fit_process(held(levels, 200), through(arrived * 1.0, [8], 1.5) + 0.2 * rng.normal(size=1400))
    assert (found.grade, codes(found), found.gain) == ("approximate", ["dead_time_varies"], pytest.approx(1.5, 0.02))
    ends = found.dead_time + 2 * found.dead_time_std * np.array([-1, 1])
    assert ends == pytest.approx([20, 50], abs=1.5)
    assert sensitivity(found.cautious_tuning, 1.5, [8], 50) <= 2


@pytest.mark.parametrize(("before", "after"), [(2, 4), (4, 2)])
def test_a_gain_that_changes_gives_todays_and_says_when(before, after, rng):
    setpoint = held([0, 3] * 5, 130)
    step = lagging(10, 3, gain=lambda now: before if now < 850 else after)
    found = fit_process(*under_pi(step, setpoint, 0.3, 10, 0.02 * rng.normal(size=1300)), 2)
    assert (found.grade, codes(found), found.actuator) == ("approximate", ["plant_changed"], None)
    assert (found.gain, found.dead_time + sum(found.time_constants)) == pytest.approx((after, 26), rel=0.05)
    words = detail(found, "plant_changed").replace(",", "").split()
    assert (float(words[4]), int(words[9])) == (pytest.approx(before, rel=0.05), pytest.approx(850, abs=65))
    assert sensitivity(found.cautious_tuning.model_copy(update={"ti": found.cautious_tuning.ti / 2}), 4, [10], 3) < 2.05


def test_a_fan_changes_a_heaters_gain_and_its_lag_together(rng):
    u, y = held([0, 100, 40, 70, 20, 60, 0], [30, 120, 300, 300, 300, 300, 400]), [0.0]
    for now, power in enumerate(u[:-1]):
        y.append(y[-1] + (5 * power - (1 if now < 600 else 1.5) * y[-1]) / 150)
    found = fit_process(u, 20 + np.array(y) + 0.1 * rng.normal(size=len(u)))
    assert codes(found) == ["plant_changed"]
    assert (found.gain, found.time_constants[0]) == pytest.approx((5 / 1.5, 100), rel=0.03)


def test_a_step_of_load_is_reported_as_drift_and_is_no_part_of_the_fit(rng):
    u = held([0, 1, -1, 0.5, -0.5, 1, 0, -1, 0], 120)
    response, upset = through(u, [20], 2, 5), through(held([0, 0.6], [540, 540]), [20], 2)
    found = fit_process(u, response + upset + 0.02 * rng.normal(size=len(u)))
    assert (found.grade, codes(found)) == ("trusted", [])
    assert (found.gain, found.drift) == pytest.approx((2, 1.2), rel=0.03)
    assert found.fit == pytest.approx(1 - upset.var() / (response + upset).var(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize("kind", awkward.KINDS)
def test_a_plant_of_another_form_gets_a_right_answer_and_a_tuning_that_holds_it(kind, controlled, rng):
    outcomes = [benchmark.awkward_trial(rng, kind, controlled) for _ in range(4)]
    assert sum(each.right and each.holds for each in outcomes) >= 3
    assert not any(each.grade == "trusted" and each.far_off for each in outcomes)
