"""What a session makes of step tests, of a loop's weeks, and of a plant that changes."""

import numpy as np
import pytest

from lagwatch import Identifier, fit_process
from lagwatch.process.blocks import with_play
from lagwatch.process.episodes.finder import Finder
from lagwatch_service.simulation import awkward, histories
from lagwatch_service.simulation.histories import is_right, response_time
from lagwatch_service.simulation.loops import Process, in_automatic, random_process

PLANT = Process(2.0, 20, 0, 5)


def fed(*signals, **settings):
    plant = Identifier({"method": "process", **settings})
    return plant, plant.update(*signals)


def steps_with_gains(gains):
    """Steps up and back, ten response times apart, each answered with its own gain."""
    u = np.repeat(np.arange(len(gains) + 1) % 2, 250) * 4.0
    driven = np.cumsum(np.diff(u, prepend=0) * np.repeat([1, *gains], 250)) / PLANT.gain
    return 50 + u, 80 + PLANT.respond(driven) + 0.05 * np.random.default_rng(0).normal(size=len(u))


@pytest.mark.parametrize("process", [PLANT, Process(-0.3, 600, 150, 300)], ids=["quick", "slow"])
def test_one_step_converges_rightly_and_soon(process):
    u, y, step = histories.step_test(np.random.default_rng(0), process)
    plant, (event,) = fed(u, y)
    assert (event.type, event.method, event.process.trusted) == ("converged", "process", True)
    assert is_right(event.process, process)
    assert event.sample - step < 5 * response_time(process)
    (episode,) = plant.status().process.episodes
    assert episode.first <= step < episode.last
    assert (episode.kind, episode.used) == ("input", True)
    assert plant.fits <= 6


def test_a_step_after_one_sample_of_a_slow_plant_keeps_its_size():
    slow = Process(0.7, 400, 0, 40)
    u = np.minimum(np.arange(2200), 1) * 50.0
    _, (event,) = fed(u, 20 + slow.respond(u) + 0.1 * np.random.default_rng(0).normal(size=len(u)))
    assert event.process.gain == pytest.approx(0.7, rel=0.03)


def test_the_start_of_a_slow_lag_is_not_announced_as_a_level():
    u, y, step = histories.step_test(np.random.default_rng(0), Process(2.0, 600, 0, 30))
    plant, events = fed(u[: step + 250], y[: step + 250])
    assert (events, plant.status().state, plant.status().process.trusted) == ([], "estimating", False)


def test_the_summary_says_what_is_awaited():
    u, y, step = histories.step_test(np.random.default_rng(0), Process(2.0, 200, 0, 100))
    plant = Identifier({"method": "process"})
    assert plant.status().summary == "Waiting for samples."
    plant.update(u[:step], y[:step])
    assert plant.status().summary.startswith("Waiting for a move")
    plant.update(u[step : step + 50], y[step : step + 50])
    assert plant.status().summary == f"Waiting for y to answer after the move at sample {step + 1:,}."


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on_change", "expected"),
    [
        ("restart", [("converged", 1), ("changed", 1), ("converged", 2)]),
        ("report", [("converged", 1), ("changed", 1)]),
        ("off", [("converged", 1)]),
    ],
)
def test_a_doubled_gain_is_a_change(on_change, expected):
    plant, events = fed(*steps_with_gains([2, 2, 4]), on_change=on_change)
    assert [(event.type, event.run) for event in events] == expected
    assert plant.status().process.gain == pytest.approx(2 if on_change == "off" else 4, rel=0.05)
    if on_change == "restart":
        assert events[1].process.gain == pytest.approx(2, rel=0.05)
        assert 500 < plant.run_start <= 751 < events[1].sample


def loop_with_loads(gain, loads):
    """u, y and a setpoint that moves every 600 samples. `loads` has the size of a load's step at some samples."""
    rig, noise = histories.Rig(PLANT), 0.05 * np.random.default_rng(0).normal(size=3000)
    setpoint = 8.0 * (np.arange(3000) % 1200 >= 600)
    u, y, integral, load = np.zeros(3000), np.zeros(3000), 0.0, 0.0
    for now, wanted in enumerate(setpoint):
        y[now] = rig.y + noise[now]
        integral += (wanted - y[now]) / 20
        u[now] = 0.3 * (wanted - y[now] + integral)
        rig.gain = gain if now > 1700 else 2  # while u is 0, so that the change itself upsets nothing
        load += loads.get(now, 0)
        rig.step(u[now] + load)
    return 50 + u, 80 + y, 80 + setpoint


@pytest.mark.slow
@pytest.mark.parametrize("later", [20, 50])
@pytest.mark.parametrize(("gain", "expected"), [(2, ["converged"]), (4, ["converged", "changed"])])
def test_a_load_soon_after_each_move_neither_hides_a_change_nor_fakes_one(gain, expected, later):
    _, events = fed(*loop_with_loads(gain, {1800 + later: 3.0, 2400 + later: 3.0}))
    assert [event.type for event in events][:2] == expected


@pytest.mark.slow
@pytest.mark.parametrize("load", [-4.0, 1.5, 2.0])
def test_a_load_at_the_very_moment_of_one_move_fakes_no_change(load):
    plant, events = fed(*loop_with_loads(2, {1800: load}))
    assert [event.type for event in events] == ["converged"]
    assert plant.status().process.gain == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_one_move_after_a_long_outage_is_not_the_whole_story():
    u, y, setpoint = loop_with_loads(2, {1800: 1.5})
    plant, events = fed(u[:1600], y[:1600], setpoint[:1600])
    events += plant.skip(10_000) + plant.update(u[1600:], y[1600:], setpoint[1600:])
    assert [event.type for event in events] == ["converged"]
    assert plant.status().process.gain == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_an_episode_that_disagrees_is_kept_until_the_next_can_bear_it_out():
    log = histories.history(np.random.default_rng(26), moves=8, length=400, doubles_at=0.5)
    plant, events = fed(log.u[: log.moves[6]], log.y[: log.moves[6]])
    assert [event.type for event in events] == ["converged", "changed"]
    assert plant.status().process.gain == pytest.approx(2 * log.process.gain, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "logged", "samples"),
    [
        pytest.param(20, True, 7200, id="a load spoils the first move"),
        pytest.param(33, False, 3400, id="two loads spoil one move"),
        pytest.param(33, True, 12_000, id="a load comes with a step in manual"),
        pytest.param(24, True, 15_000, id="a late episode has no grade"),
    ],
)
def test_an_unlucky_load_neither_fakes_a_change_nor_spoils_the_model(seed, logged, samples):
    log = histories.history(np.random.default_rng(seed))
    plant, events = fed(log.u[:samples], log.y[:samples], log.setpoint[:samples] if logged else None)
    assert [event.type for event in events] == ["converged"]
    assert is_right(events[0].process, log.process)
    assert is_right(plant.status().process, log.process)


@pytest.mark.slow
@pytest.mark.parametrize(("slack", "noise"), [(1.0, 0.05), (2.0, 0.05), (2.5, 0.05), (4.0, 0.05), (4.0, 0.4)])
def test_slack_that_bent_the_first_step_is_found_and_the_announced_gain_put_right(slack, noise):
    u = np.repeat([0, 5, 0, -5, 0, 5, 0, -5, 0.0], 200)
    y = PLANT.respond(with_play(u[None], slack)[0]) + noise * np.random.default_rng(0).normal(size=len(u))
    plant, events = fed(50 + u, 80 + y)
    found = plant.status().process
    assert (found.trusted, found.gain, found.actuator.slack) == (
        True,
        pytest.approx(2, rel=0.02),
        pytest.approx(slack, rel=0.1),
    )
    assert len(events) <= (1 if slack == 1 else 3)
    assert events[-1].process.gain == pytest.approx(2, rel=0.2)


@pytest.mark.slow
def test_a_gain_that_halves_on_a_step_back_is_a_change_once_the_next_step_shows_it():
    plant, events = fed(*steps_with_gains([2, 2, 2, 1, 1]))
    assert [event.type for event in events] == ["converged", "changed", "converged"]
    assert [events[-1].process.gain, plant.status().process.gain] == pytest.approx([1, 1], rel=0.05)


@pytest.mark.slow
def test_a_gain_that_creeps_is_announced_anew_unless_changes_are_off():
    signals = steps_with_gains(2 * 1.02 ** np.arange(24))
    plant, events = fed(*signals)
    assert [event.type for event in events] == ["converged", "changed", "converged"]
    assert plant.status().process.gain == pytest.approx(2 * 1.02**23, rel=0.05)
    assert events[-1].process.gain == pytest.approx(plant.status().process.gain, rel=0.2)
    assert [event.type for event in fed(*signals, on_change="off")[1]] == ["converged"]


@pytest.mark.slow
def test_a_gain_that_creeps_too_fast_to_be_trusted_is_a_change_too():
    plant, events = fed(*steps_with_gains(2 * 1.04 ** np.arange(16)))
    assert [event.type for event in events][:2] == ["converged", "changed"]
    assert plant.status().process.gain == pytest.approx(2 * 1.04**15, rel=0.1)


@pytest.mark.slow
def test_a_plant_that_cools_less_than_it_heats_loses_the_gain_of_its_first_step():
    u = np.repeat([0, 4, 0, -4, 0, 6, -6, 0.0], 200)
    y = PLANT.respond(np.where(u > 0, u, 0.4 * u)) + 0.02 * np.random.default_rng(0).normal(size=len(u))
    plant, events = fed(u, 20 + y)
    found = plant.status().process
    assert [event.type for event in events] == ["converged", "changed"]
    assert (found.grade, found.tuning) == ("approximate", None)
    assert (found.actuator.gain_above, found.actuator.gain_below) == pytest.approx((2, 0.8), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1, id="the test is all one episode"),
        pytest.param(18, id="the episode has no grade for a while"),
        pytest.param(23, id="the first stories have no grade"),
    ],
)
def test_a_test_that_goes_on_into_another_gain_takes_back_the_trust_in_the_first(seed):
    rng = np.random.default_rng(seed)
    trial = awkward.tested(rng, awkward.unequal(rng), controlled=False)
    plant, events = fed(trial.u, trial.y)
    found = plant.status().process
    assert events[0].process.gain != pytest.approx(trial.gain, rel=0.2)
    assert (found.grade, found.gain) == ("approximate", pytest.approx(trial.gain, rel=0.15))
    assert "nonlinear" in [warning.code for warning in found.warnings]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "controlled"), [(0, False), (0, True), (2, True)])
def test_episodes_that_each_miss_a_heat_soak_dont_outvote_the_whole_story(seed, controlled):
    rng = np.random.default_rng(seed)
    trial = awkward.tested(rng, awkward.heat_soak(rng), controlled)
    plant, events = fed(trial.u, trial.y)
    assert plant.status().process.trusted
    assert [events[-1].process.gain, plant.status().process.gain] == pytest.approx([trial.gain] * 2, rel=0.05)


@pytest.mark.slow
def test_the_start_of_a_heat_soak_is_not_announced():
    u = np.repeat([0, 40, 100, 20.0], [50, 120, 330, 350])
    y = Process(0.25, 90, 9, 1).respond(u) + Process(0.5, 520, 9, 1).respond(u)
    plant, events = fed(u, 22 + y + 0.1 * np.random.default_rng(0).normal(size=len(u)))
    assert [event.process.gain for event in events] == pytest.approx([0.75] * len(events), rel=0.15)
    assert plant.status().process.gain == pytest.approx(0.75, rel=0.1)


def test_a_model_that_is_frozen_only_counts():
    plant, (event,) = fed(*steps_with_gains([2, 4, 4]), after_converged="stop")
    assert (plant.samples, plant.status().process) == (1000, event.process)


@pytest.mark.slow
@pytest.mark.parametrize("logged", [True, False])
def test_a_loop_converges_on_its_moves_and_not_on_its_loads_or_its_shutdown(logged):
    log = histories.history(np.random.default_rng(3), moves=3, length=200, process=PLANT)
    plant, (event,) = fed(log.u, log.y, log.setpoint if logged else None)
    found = plant.status().process
    assert event.process.gain == pytest.approx(2, rel=0.15)
    assert is_right(found, PLANT)
    assert [sum(one.first <= move < one.last for one in found.episodes) for move in log.moves] == [1, 1, 1]
    assert (found.controller.kp, found.controller.ti) == pytest.approx((log.controller.kp, log.controller.ti), rel=0.1)


@pytest.mark.slow
def test_one_move_of_a_loop_that_loads_upset_is_only_approximate():
    log = histories.history(np.random.default_rng(5), moves=1, length=300, shutdown=False, process=PLANT)
    assert np.ptp(log.u[: log.moves[0]]) > 2
    plant, events = fed(log.u, log.y, log.setpoint)
    status = plant.status()
    assert (events, status.answer, status.process.grade) == ([], "process", "approximate")
    assert is_right(status.process, PLANT)
    assert "one move" in status.process.warnings[0].detail


@pytest.mark.parametrize("seed", range(6))
def test_a_loop_at_rest_waits_and_is_never_fitted(seed):
    log = histories.history(np.random.default_rng(seed), moves=0, length=300, process=PLANT)
    plant, events = fed(log.u, log.y, log.setpoint if seed % 2 else None)
    status = plant.status()
    assert (events, plant.fits, status.warnings, status.answer) == ([], 0, [], None)
    assert status.summary.startswith("Waiting for a move")


@pytest.mark.slow
def test_the_counts_of_a_rounded_output_are_no_step_test():
    rng = np.random.default_rng(101)
    rng.integers(2)  # as the benchmark of resting loops does
    u, y = in_automatic(rng, random_process(rng, 5, 100), 8000, setpoint_moves=False)
    plant, events = fed(u, y)
    assert (events, plant.status().answer, fit_process(u, y).grade) == ([], None, "none")


@pytest.mark.slow
def test_a_signal_that_never_rests_converges_and_is_then_fitted_ever_more_seldom():
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 20_000)
    plant, (event,) = fed(u, PLANT.respond(u) + 0.01 * rng.normal(size=len(u)))
    assert is_right(event.process, PLANT)
    assert plant.fits < 30
    assert plant.nbytes < 150_000


@pytest.mark.slow
def test_a_measured_load_is_fitted_with_the_plant():
    rng = np.random.default_rng(0)
    u, y = steps_with_gains([2, 2])
    wind = np.repeat(rng.normal(size=30), 25)
    plant, events = fed(
        u, y + Process(0.5, 10, 0, 2).respond(wind - wind[0]), None, None, {"wind": wind}, loads=["wind"]
    )
    found = plant.status().process
    assert [event.type for event in events] == ["converged"]
    assert (found.gain, found.loads[0].gain) == pytest.approx((2, 0.5), rel=0.1)


@pytest.mark.slow
def test_the_finder_stays_bounded_over_a_million_samples():
    finder, rows = Finder.new(0, is_open=False), np.tile([50.0, 80.0, 80.0, 0.0], (256, 1))
    while finder.samples < 1_100_000:
        assert not finder.advance(rows)[1]
    assert finder.rings.nbytes + finder.gathered.nbytes < 85_000
