"""Linear plants that are hard to read: a heat soak, two integrators, an angle, a glitch, a drift, a short test."""

import control
import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import fit_process
from lagwatch_service.simulation import loops, trials
from tests.engine.process.records import codes, detail, held, lagging, respond, sensitivity, through, under_pi


@pytest.mark.parametrize("logged_from", [0, 42])
def test_an_ovens_slow_soak_is_its_gain_and_no_drift(logged_from, rng):
    quick, slow = lagging(25, 3), lagging(700, 3)
    setpoint = np.append(np.zeros(40), held(np.arange(1, 11), 230))
    u, y = under_pi(
        lambda *now: 0.06 * quick(*now) + 0.54 * slow(*now), setpoint, 12, 40, 0.002 * rng.normal(size=2340)
    )
    found = fit_process(u[logged_from:], 22 + y[logged_from:])
    assert (found.grade, found.drift, found.gain) == ("trusted", 0, pytest.approx(0.6, rel=0.03))
    assert found.time_constants[:2] == pytest.approx([700, 25], rel=0.1)


@pytest.mark.parametrize("stairs", [3, 4, 5, 6])
def test_a_few_stairs_of_an_oven_never_give_its_quick_part_as_the_trusted_gain(stairs, rng):
    quick, slow, slowest = lagging(25, 3), lagging(500, 3), lagging(3000, 3)

    def oven(*now):
        return 0.1 * quick(*now) + 0.3 * slow(*now) + 0.3 * slowest(*now)

    u, y = under_pi(oven, held(np.arange(1, 9), 230), 12, 40, 0.002 * rng.normal(size=1840))
    found = fit_process(u[-230 * stairs - 100 :], 22 + y[-230 * stairs - 100 :])
    assert found.gain > 0.4 or found.warnings[0].code in ("uncertain", "not_settled")
    assert not found.trusted or found.gain == pytest.approx(0.7, rel=0.2)


def test_a_soak_behind_a_sensors_lag_has_three_lags(rng):
    u = held([0, 40, 100, 20], [50, 150, 600, 700])
    y = through(u, [60, 12], 0.25) + through(u, [400, 12], 0.5) + 0.01 * rng.normal(size=1500)
    found = fit_process(u, y)
    assert (found.grade, found.gain) == ("trusted", pytest.approx(0.75, rel=0.02))
    assert found.time_constants == pytest.approx([400, 60, 12], rel=0.1)


def test_a_drift_is_reported_and_left_out_of_the_fit(rng):
    u = held([0, 1, -1, 1, 0, -1, 0, 1], 150)
    response, drift = through(u, [25], 2, 6), np.linspace(0, 1.5, 1200)
    found = fit_process(u, response + drift + 0.02 * rng.normal(size=1200))
    assert (found.grade, found.gain, found.drift) == ("trusted", pytest.approx(2, 0.01), pytest.approx(1.5, 0.03))
    assert found.fit == pytest.approx(1 - drift.var() / (response + drift).var(), abs=0.005)


def test_two_integrators_get_a_model_and_a_pid(rng):
    u = np.concatenate([np.zeros(30), *(size * held([1, -1, 1, 0], [30, 60, 30, 20]) for size in (3, -5, 4, -2))])
    found = fit_process(u, 50 + through(u, [], 0.002, 3, integrators=2) + 0.1 * rng.normal(size=len(u)), 0.02)
    assert (found.grade, found.integrators, found.integrating, found.denominator) == ("trusted", 2, True, [1, 0, 0])
    assert (found.gain, found.dead_time) == (pytest.approx(5, rel=0.02), pytest.approx(0.06, abs=0.01))
    assert "accelerates by 5" in found.summary
    assert found.tuning.td == pytest.approx(found.tuning.ti / 4)
    with pytest.raises(ValueError, match="two integrators"):
        found.tune("PI")


@pytest.mark.slow
@pytest.mark.parametrize(("turn", "low"), [(360, -180), (360, 0), (2 * np.pi, -np.pi)])
def test_an_angle_that_wraps_is_unwrapped_with_a_note(turn, low, rng):
    u = held([0, 0.5, 0, -0.4, 0.6, 0, -0.5, 0.4, 0], 100)
    angle = turn / 360 * (130 + through(u, [15], 8, 3, integrators=1) + 0.1 * rng.normal(size=900))
    found = fit_process(u, (angle - low) % turn + low)
    assert (found.grade, codes(found), found.integrators) == ("trusted", ["angle_unwrapped"], 1)
    assert (found.gain, found.time_constants[0]) == pytest.approx((8 * turn / 360, 15), rel=0.03)


def test_a_quick_step_of_a_turns_height_is_no_wrap(rng):
    u = held([0, 1, 0, 1, 0], 60)
    found = fit_process(u, 5 + through(u, [0.3], 340) + rng.normal(size=300))
    assert (codes(found), found.gain) == ([], pytest.approx(340, rel=0.01))


def test_an_encoders_glitch_at_the_step_is_no_resonance():
    u = held([0, 200], [100, 200])
    y = np.round((through(u, [2], 0.05) + 0.2 * (np.arange(300) % 3 - 1) * (u > 0)) / 0.6) * 0.6
    y[100:102] = 14.4, 15
    found = fit_process(u, y, 0.02)
    assert (found.grade, found.resonance, codes(found)) == ("trusted", None, ["samples_set_aside"])
    assert found.gain == pytest.approx(0.05, rel=0.03)
    assert found.dead_time + sum(found.time_constants) == pytest.approx(0.04, abs=0.02)
    assert found.tuning.ti >= 0.02


def test_one_step_from_rest_that_rings_is_no_coincidence():
    u = held([0, 30], [70, 1200])
    y = respond(control.tf([1.2], [50**2, 14, 1]), u, 10)
    y[760:] = y[760] + np.linspace(0, 1, 510)  # the swing ends in friction, which no linear model has
    found = fit_process(u, y)
    assert found.grade != "none"
    assert (found.gain, found.resonance.frequency) == pytest.approx((1.2, 1 / (2 * np.pi * 50)), rel=0.1)


def test_a_measured_input_that_is_noisy_is_still_a_step(rng):
    u = held([0, 2000, 0], [40, 100, 100])
    u += 90 * rng.normal(size=240) * (u > 0)
    found = fit_process(u, through(u, [2], 0.0015) + through(u, [80], 0.011) + 0.04 * rng.normal(size=240))
    assert (found.grade, found.gain) == ("trusted", pytest.approx(0.0125, rel=0.05))


def test_a_test_that_is_nearly_settled_is_approximate_and_its_errors_hold_the_gain(rng):
    u = held([0, 10], [40, 125])
    found = fit_process(u, through(u, [100], 3, 10) + 0.02 * rng.normal(size=165))
    assert (found.grade, codes(found), found.integrating, found.tuning) == ("approximate", ["not_settled"], False, None)
    assert (found.gain, found.gain_std) == (pytest.approx(3, rel=0.02), pytest.approx(0.25 * 3 * np.exp(-1.15), 0.1))
    assert sensitivity(found.cautious_tuning, 3, [100], 10) < 1.5


def test_a_test_that_ends_far_too_early_gives_the_least_gain_and_a_sound_tuning(rng):
    u = held([0, 100], [20, 130])
    found = fit_process(u, through(u, [600], 4, 11) + 0.02 * rng.normal(size=150))
    assert (found.grade, found.integrating) == ("approximate", True)
    assert f"at least {4 * -np.expm1(-119 / 600):.2f}" in detail(found, "not_settled")
    assert sensitivity(found.cautious_tuning, 4, [600], 11) < 1.8


def test_u_before_holds_through_a_leading_gap_in_u(rng):
    u = held([20, 50], [300, 500])
    y = through(u, [60], 0.7, 9) + 0.05 * rng.normal(size=800)
    u[:300] = np.nan
    found = fit_process(u, y, u_before=20)
    assert (found.grade, found.gain, found.dead_time) == ("trusted", pytest.approx(0.7, 0.01), pytest.approx(9, abs=1))


def test_a_short_rest_before_the_only_step_is_no_spike(rng):
    u = held([50, 52, 54], [4, 1, 390])
    found = fit_process(u, through(u, [40], 0.3, 5) + 0.003 * rng.normal(size=395))
    assert (found.grade, found.gain) == ("trusted", pytest.approx(0.3, rel=0.03))


def test_a_start_never_stands_in_for_the_response_to_one_step():
    trial = trials.single_step(np.random.default_rng(1195))  # a ramp that u then ends fits this one best
    found = fit_process(trial.u, trial.y)
    assert (found.integrating, found.gain) == (False, pytest.approx(trial.truth.gain, rel=0.05))


@pytest.mark.slow
def test_the_errors_are_the_scatter_of_repeated_tests(rng):
    u = held([0, 1, -1, 1, 0], 80)
    clean = through(u, [15], 2, 6)
    every = [fit_process(u, clean + 0.1 * rng.normal(size=400) + 0.03 * loops.wander(rng, 400, 15)) for _ in range(30)]
    for name, truth in (("gain", 2), ("dead_time", 6)):
        missed = np.sqrt(np.mean([(each[name] - truth) ** 2 for each in every]))
        assert 0.5 < np.mean([each[f"{name}_std"] for each in every]) / missed < 2.5


def test_the_errors_are_in_the_units_of_the_figures(rng):
    u = held([0, 1, -1, 0, -1, 1, 0], 600)
    y = through(u, [], 0.002, 60, integrators=1) + 0.02 * rng.normal(size=len(u))
    in_samples, in_seconds = fit_process(u, y), fit_process(u, y, 10)
    assert (in_seconds.gain_std, in_seconds.dead_time_std) == pytest.approx(
        (in_samples.gain_std / 10, in_samples.dead_time_std * 10)
    )
    assert 1e-4 < in_samples.gain_std / in_samples.gain < 0.01
    assert abs(in_samples.dead_time - 60) < 4 * in_samples.dead_time_std < 60


def test_runs_share_a_plant_and_each_has_its_own_offset_start_and_gain(rng):
    inputs = [held([40 + 3 * run, 46, 38], [25, 65, 60]) for run in range(4)]
    outputs = [
        100 + 9 * run + through(u, [30], 1.4, 6) + 3 * run * np.exp(-np.arange(150) / 30)
        for run, u in enumerate(inputs)
    ]
    y = np.concatenate(outputs) + 0.03 * rng.normal(size=600)
    found = fit_process(np.concatenate(inputs), y, runs=np.repeat(list("abcd"), 150))
    assert (found.grade, found.gain, found.time_constants[0]) == (
        "trusted",
        pytest.approx(1.4, 0.02),
        pytest.approx(30, 0.05),
    )
    assert [(each.first, each.last) for each in found.episodes] == [(1, 150), (151, 300), (301, 450), (451, 600)]
    assert all(abs(each.gain - 1.4) < 4 * each.gain_std < 0.2 for each in found.episodes)


def test_nothing_rings_faster_than_the_samples_can_show():
    u = np.repeat([0.0, 1, 0, 1, 0, 1], 40)
    y = lfilter([0, 2.2], [1, 0.7, 0.5], u) + 0.005 * np.random.default_rng(0).normal(size=len(u))  # three a cycle
    found = fit_process(u, y)
    assert found.gain == pytest.approx(1, rel=0.1)
    assert found.resonance is None or found.resonance.frequency <= 0.25
