"""`fit_process` on weeks of a loop's log."""

import numpy as np
import pytest

from lagwatch import fit_process
from lagwatch.process.episodes import controller, whole_record
from lagwatch.process.episodes.agreement import Setup
from lagwatch.process.episodes.finder import columns_for
from lagwatch.process.episodes.rings import Rings, Stretch
from lagwatch.record import Record
from lagwatch_service.simulation import histories, loops
from lagwatch_service.simulation.histories import is_right

PLANT = loops.Process(-0.5, 30, 0, 6)


def offers(*signals):
    return whole_record.offers_in(Record.of(*signals).with_columns(columns_for([])).values, Setup(None, [], "auto"))


@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize("scale", [0.3, 1, 12])
def test_the_moves_are_found_at_any_time_scale_and_nothing_else_is(scale, logged):
    process = loops.Process(-0.5, 30 * scale, 0, round(6 * scale))
    log = histories.history(np.random.default_rng(0), length=200, process=process)
    found, span = offers(log.u, log.y, log.setpoint if logged else None), histories.response_time(process)
    found = [one for one in found if one.moves]
    for move in log.moves:
        (kind,) = (one.kind for one in found if abs(one.moved_at - move) < span)
        assert kind == ("manual" if log.manual[move] else "setpoint")
    assert len(found) == len(log.moves) + 1  # a bump in manual has a step back


def test_runs_that_gaps_part_are_episodes_of_their_own():
    u = np.repeat([40.0, 45.0], [30, 200])
    y, gap = PLANT.respond(u - 40) + 0.02 * np.random.default_rng(0).normal(size=230), np.full(230, np.nan)
    found = offers(np.concatenate([u, gap, u + 20]), np.concatenate([y, gap, y + 30]))
    assert [one.moved_at for one in found] == [30, 490]
    assert found[0].stretch.end <= 460 <= found[1].stretch.first


def test_the_rings_hold_exact_means_beside_a_large_offset():
    values, rings = 1e9 + np.random.default_rng(0).normal(size=(5000, 3)), Rings.empty(7, 3)
    for start in range(0, 5000, 125):
        rings = rings.extended(values[start : start + 125])
    found = rings.between(7, 5007)
    assert (found.first, found.step) == (7, 16)
    assert found.values == pytest.approx(values[:4992].reshape(-1, 16, 3).mean(axis=1), abs=1e-5, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("logged", [True, False])
def test_weeks_give_the_plant_and_its_controller(logged):
    log = histories.history(np.random.default_rng(1), moves=4, length=300, process=PLANT)
    found = fit_process(log.u, log.y, setpoint=log.setpoint if logged else None)
    assert found.trusted
    assert is_right(found, PLANT)
    assert sum(one.used for one in found.episodes) >= 3
    assert (found.controller.kp, found.controller.ti) == pytest.approx((log.controller.kp, log.controller.ti), rel=0.05)
    assert 1.05 < found.controller.max_sensitivity < 2


@pytest.mark.slow
def test_a_gain_that_doubles_gives_todays_and_says_when():
    log = histories.history(np.random.default_rng(2), moves=5, length=200, doubles_at=0.5, process=PLANT)
    found = fit_process(log.u, log.y, setpoint=log.setpoint)
    assert found.gain == pytest.approx(-1, rel=0.15)
    assert "plant_changed" in [warning.code for warning in found.warnings]
    assert all(2 * one.last > len(log.u) for one in found.episodes if one.used)


@pytest.mark.slow
def test_a_shutdown_is_no_test():
    log = histories.history(np.random.default_rng(0), moves=0, length=100, process=PLANT)
    assert fit_process(log.u, log.y).grade == "none"


@pytest.mark.parametrize(("td", "late"), [(0, False), (0, True), (4, False)])
def test_the_controllers_law_is_read_whether_or_not_the_setpoint_moves(td, late):
    law = loops.Controller(-4.0, 30.0, td, late=late)
    for moves in (False, True):
        u, y = loops.in_automatic(np.random.default_rng(0), PLANT, 3000, setpoint_moves=moves, controller=law)
        found = controller.find([Stretch(np.column_stack([u, y, np.full(3000, np.nan)]), 0, 1)])
        assert (found.kp, found.ti, found.td) == pytest.approx((-4, 30, td), rel=0.1)


def test_an_input_that_no_controller_makes_has_no_law():
    rng = np.random.default_rng(0)
    for u in (rng.normal(size=3000), loops.wander(rng, 3000, 50), loops.steps(rng, 3000, 40)):
        y = PLANT.respond(u) + 0.001 * rng.normal(size=3000)
        whole = Stretch(np.column_stack([u, y, np.full(3000, np.nan)]), 0, 1)
        assert controller.find(whole.averaged(step) for step in (1, 4)) is None


def test_the_controllers_times_are_in_seconds():
    law = loops.Controller(-2.0, 30.0)
    u, y = loops.in_automatic(np.random.default_rng(0), PLANT, 1500, setpoint_moves=True, controller=law)
    found = fit_process(u, y, sample_period=5).controller
    assert (found.kp, found.ti) == pytest.approx((-2, 150), rel=0.05)


@pytest.mark.slow
def test_one_early_move_that_a_load_spoilt_is_no_earlier_plant():
    log = histories.history(np.random.default_rng(20))
    found = fit_process(log.u, log.y, setpoint=log.setpoint)
    assert (histories.is_right(found, log.process), found.warnings) == (True, [])
