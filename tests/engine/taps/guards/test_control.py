"""Loops in automatic: the plant where the setpoint moves, and no model where it rests."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import loops, plants

PLANT = loops.Process(gain=2, lag=10, dead_time=3)
PI = loops.Controller(kp=0.5, ti=10)


def fed(u, y, **settings):
    plant = Identifier(Config(**settings))
    return plant, plants.kinds(plant.update(u, y))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"max_length": 32}, {"max_length": 32, "decimate": 4}, {"decimate": "auto"}])
def test_resting_loops_never_converge_and_nearly_all_are_named(settings, rng):
    named = []
    for _ in range(12):
        u, y = loops.in_automatic(rng, loops.random_process(rng, 3, 100), 4000, setpoint_moves=False)
        plant, events = fed(u, y, **settings)
        assert "converged" not in events
        named.append("controller_seen" in plants.codes(plant, blocking=True))
    assert sum(named) >= 10


def test_the_warning_says_which_test_to_run_and_that_test_works(rng):
    plant, _ = fed(*(resting := loops.in_automatic(rng, PLANT, 2000, setpoint_moves=False, controller=PI)))
    warning = plant.status().warnings[0]
    assert (warning.code, "Move the setpoint" in warning.detail) == ("controller_seen", True)
    u, y = loops.in_automatic(rng, PLANT, 4000, setpoint_moves=True, controller=PI)
    events = plant.update(20 * (u - u.mean()) + resting[0].mean(), 20 * (y - y.mean()) + resting[1].mean())
    assert (plants.kinds(events), plant.model().delay.lag) == (["converged"], 4)


@pytest.mark.slow
@pytest.mark.parametrize("loop", ["auto", "closed"])
def test_a_moving_setpoint_gives_the_plant(loop, rng):
    for _ in range(4):
        plant, events = fed(*loops.in_automatic(rng, PLANT, 4000, setpoint_moves=True, controller=PI), loop=loop)
        assert (events, plant.model().delay.lag) == (["converged"], 4)
        assert plant.model().gain == pytest.approx(2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("loop", "least"), [("auto", 39), ("open", 40)])
def test_plants_that_answer_at_once_still_converge(loop, least, rng):
    runs = [fed(*plants.prompt_plant(rng, 3000), max_length=32, loop=loop)[1] for _ in range(40)]
    assert sum("converged" in events for events in runs) >= least


@pytest.mark.parametrize(
    ("loop", "events", "codes"),
    [
        ("auto", ["converged"], {"direction_unclear"}),
        ("open", ["converged"], set()),
        ("closed", [], {"controller_seen"}),
    ],
)
def test_only_the_setting_tells_a_static_plant_from_a_proportional_controller(loop, events, codes, rng):
    u = plants.make_input(rng, "lowpass", 2000)
    plant, found = fed(u, -2 * u + 0.01 * rng.normal(size=2000), max_length=16, loop=loop)
    assert (found, plants.codes(plant)) == (events, codes)


def test_a_thermostat_does_not_converge_on_a_wrong_gain(rng):
    pole, u, y = np.exp(-1 / 60), np.ones(3000), np.zeros(3000)
    noise = 0.03 * rng.normal(size=3000)
    for n in range(8, 3000):
        y[n] = pole * y[n - 1] + 40 * (1 - pole) * u[n - 8]
        seen = y[n] + noise[n]
        u[n] = u[n - 1] if abs(seen - 20) < 1 else seen < 20
    plant, events = fed(u, y + noise)
    assert (events, plant.status().estimate.delay.lag) == ([], 8)
    assert "weak_excitation" in plants.codes(plant, blocking=True)


@pytest.mark.parametrize("settings", [{}, {"decimate": 8, "max_length": 64}, {"decimate": "auto"}])
def test_a_plant_that_integrates_is_called_so(settings, rng):
    u = np.sign(loops.steps(rng, 4000, 50))
    plant, events = fed(u, lfilter([0] * 6 + [0.02], [1, -1], u) + 0.02 * rng.normal(size=4000), **settings)
    (warning,) = (one for one in plant.status().warnings if one.code == "response_truncated")
    assert ("converged" in events, warning.suggestion) == (False, None)
    assert float(warning.detail.split("moving by ")[1].split()[0]) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("limit", [1, np.inf])
def test_saturation_is_named(limit, rng):
    u = 1.5 * loops.steps(rng, 3000, 10)
    plant, _ = fed(u, loops.Process(2, 5, 0, 2).respond(np.clip(u, -limit, limit)) + 0.03 * rng.normal(size=3000))
    assert ("nonlinear" in plants.codes(plant, blocking=False)) == (limit == 1)


def test_the_setting_is_left_out_of_a_status_while_it_has_its_default():
    assert "loop" not in Identifier().status().model_dump()["config"]
    assert Identifier({"loop": "open"}).status().model_dump()["config"]["loop"] == "open"


@pytest.mark.slow
@pytest.mark.parametrize("decimate", [1, "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_a_linear_loop_is_never_called_nonlinear(seed, decimate):
    rng, plant = np.random.default_rng(seed), Identifier({"decimate": decimate})
    u, y = loops.in_automatic(rng, loops.random_process(rng, 20, 200), 4000, setpoint_moves=True)
    for part in np.split(np.arange(4000), 20):
        plant.update(u[part], y[part])
        assert "nonlinear" not in plants.codes(plant)
