"""Each record that has no model is told the true reason."""

import numpy as np
import pytest

from lagwatch import Identifier, fit_process
from lagwatch_service.simulation import loops, trials
from tests.engine.process.records import codes, detail, held, lagging, through, under_pi

STEPS = held([0, 1, -1, 0.5, 0], 100)


def reason(found):
    assert (found.grade, found.trusted, found.tuning, found.cautious_tuning) == ("none", False, None, None)
    assert found.warnings[0].blocking
    assert found.summary.startswith("No process model: ")
    return codes(found)[0]


@pytest.mark.parametrize(
    ("u", "y", "code"),
    [
        (STEPS[95:105], STEPS[94:104], "too_few_samples"),
        (np.ones(500), STEPS, "input_still"),
        (STEPS, np.ones(500), "no_response"),
    ],
)
def test_a_record_with_nothing_to_fit(u, y, code):
    assert reason(fit_process(u, y)) == code


def test_a_loop_at_rest_shows_its_controller(rng):
    u, y = under_pi(lagging(20, 4), np.zeros(900), 1.5, 20, loops.wander(rng, 900, 40))
    found = fit_process(u, y)
    assert (reason(found), "setpoint rests" in found.summary) == ("controller_seen", True)


@pytest.mark.parametrize("length", [40, 70, 100])
def test_a_step_behind_a_rate_limit_is_no_controllers_work(rng, length):
    u = np.clip((np.arange(400) - 80) / length, 0, 1) * 10
    found = fit_process(50 + u, 80 + loops.Process(2, 25, 0, 4).respond(u) + 0.1 * rng.normal(size=400))
    assert (found.trusted, found.gain) == (True, pytest.approx(2, rel=0.02))


def test_the_brief_start_of_a_lagging_response_is_no_trusted_level(rng):
    u = np.repeat([0.0, 10], [190, 45])
    found = fit_process(u, loops.Process(1, 39, 10, 23).respond(u) + 0.05 * rng.normal(size=len(u)))
    assert (found.grade, found.gain) == ("approximate", pytest.approx(0.018, rel=0.25))
    assert "only briefly" in found.warnings[0].detail


def test_noise_that_u_does_not_explain(rng):
    assert reason(fit_process(STEPS, rng.normal(size=500))) == "poor_fit"


def test_an_input_at_one_frequency(rng):
    u = np.sin(np.arange(900) / 9)
    assert reason(fit_process(u, through(u, [12], 2, 5) + 0.02 * rng.normal(size=900), loop="open")) == "one_frequency"


@pytest.mark.slow
def test_a_smooth_input_that_y_follows_at_once_needs_the_loop_to_be_named(rng):
    u = loops.wander(rng, 900, 100)  # the forms answer a sample late, which costs a quicker input some gain
    y = 2 * u + 0.2 * rng.normal(size=900)
    assert reason(fit_process(u, y)) == "direction_unclear"
    told = fit_process(u, y, loop="open")
    assert told.grade != "none"
    assert told.gain == pytest.approx(2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [(trials.unrelated, 23), (trials.unrelated, 87), (trials.unrelated, 139), (trials.resting_loop, 68)],
    ids=["a drift and a ringing", "one stretch of many", "two smooth swells", "a lead that dwarfs the lags"],
)
def test_a_close_fit_that_a_free_form_found_by_chance(kind, seed):
    trial = kind(np.random.default_rng(seed))
    assert fit_process(trial.u, trial.y).grade == "none"


def test_one_swell_long_after_one_step_may_be_chance(rng):
    y = np.tanh((np.arange(600) - 380) / 60) + 0.1 * np.sin(np.arange(600) / 40) + 0.02 * rng.normal(size=600)
    assert reason(fit_process(held([0, 1], [60, 540]), y)) == "coincidence"


def test_a_step_in_a_gap_has_no_dead_time(rng):
    u = held([0, 1], [200, 500])
    y = through(u, [60], 2, 10) + 0.005 * rng.normal(size=700)
    u[180:230] = np.nan
    assert reason(fit_process(u, y)) == "step_not_logged"


def unstable_loop(rng):
    position = speed = 0.0

    def step(now, u):
        nonlocal position, speed
        for _ in range(10):
            speed += 0.1 * 0.05**2 * (position + u)
            position += 0.1 * speed
        return position

    setpoint = held([0, 1, 0, -1, 0.5, -0.5, 1, 0], 350)
    return under_pi(step, setpoint, 4, 120, 0.003 * rng.normal(size=2800), td=15)


@pytest.mark.slow
def test_an_unstable_plant_is_called_so_in_a_stream_too(rng):
    plant = Identifier({"method": "process"})
    assert plant.update(*unstable_loop(rng)) == []
    assert reason(plant.status().process) == "unstable"


def test_an_unstable_plant_is_called_so_with_its_pole(rng):
    found = fit_process(*unstable_loop(rng), 0.002)
    assert reason(found) == "unstable"
    assert float(detail(found, "unstable").split("about ")[1].split()[0]) == pytest.approx(25, rel=0.2)


@pytest.mark.slow
def test_a_rooms_echo_is_no_unstable_plant():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        u, echo = rng.normal(size=11_000), rng.normal(size=400) * np.exp(-np.arange(400) / 50)
        y = np.convolve(u, np.append(np.zeros(190), echo))[: len(u)]
        assert reason(fit_process(u, y)) == "poor_fit"


def test_a_y_that_comes_first_is_called_so_with_its_lead(rng):
    swing = through(loops.wander(rng, 2010, 20), [15])
    found = fit_process(swing[:-10] + 0.005 * rng.normal(size=2000), swing[10:] + 0.005 * rng.normal(size=2000), 0.01)
    assert reason(found) == "y_leads_u"
    assert float(detail(found, "y_leads_u").split()[2]) == pytest.approx(0.1, abs=0.02)


def test_a_step_test_with_its_columns_swapped(rng):
    assert reason(fit_process(through(STEPS, [8], 2, 12) + 0.01 * rng.normal(size=500), STEPS)) == "y_leads_u"


def test_a_valve_that_sticks_is_no_dead_time_and_no_resonance(rng):
    valve, flow = 0.0, lagging(1)

    def step(now, u):
        nonlocal valve
        valve = u if abs(u - valve) > 1.4 else valve
        return flow(now, valve)

    found = fit_process(*under_pi(step, held([0, -1.5], [500, 260]), 0.02, 1.2, 0.06 * rng.normal(size=760)))
    assert (reason(found), "sticks" in found.summary) == ("nonlinear", True)


def test_a_gain_that_turns_round(rng):
    u = held(rng.permutation(np.linspace(-1, 1, 15)), 60)
    found = fit_process(u, through(u + 0.9 * u**2, [8], 1, 2) + 0.01 * rng.normal(size=900))
    assert (reason(found), "turns round" in found.summary) == ("nonlinear", True)


def test_a_record_that_wanders_gives_a_rough_model(rng):
    u = held([0, 1, -1, 1, -1, 1, -1, 0], 100)
    found = fit_process(u, through(u, [60], 2, 10) + 0.3 * loops.wander(rng, 800, 60) + 0.03 * rng.normal(size=800))
    assert (found.grade, codes(found), found.tuning) == ("approximate", ["uncertain"], None)
    assert abs(found.gain - 2) < 2 * found.gain_std
