"""Measured loads."""

import numpy as np
import pytest

from benchmarks import loads as benchmark
from lagwatch import SampleError, fit_process, plot_process
from lagwatch_service.simulation import loaded, loops
from tests.engine.process.records import codes, held, through


@pytest.fixture(scope="module")
def plant():
    rng = np.random.default_rng(0)
    u, late, early, idle = (np.append(np.zeros(40), loops.steps(rng, 1160, 70)) for _ in range(4))
    y = (
        80
        + through(u, [20], 1, 10)
        + through(late, [40], 3, 25)
        + through(early, [4], -2)
        + 0.03 * rng.normal(size=1200)
    )
    return u + 50, y, {"late": late + 7, "early": early, "idle": idle}


@pytest.fixture(scope="module")
def found(plant):
    u, y, loads = plant
    return fit_process(u, y, 2, loads=loads)


def test_each_load_has_its_own_figures_and_the_idle_one_is_dropped(found):
    late, early, idle = found.loads
    assert (found.grade, found.gain, found.dead_time) == ("trusted", pytest.approx(1, 0.02), pytest.approx(20, 0.08))
    assert (late.name, late.grade, early.grade, idle.used, idle.grade) == ("late", "trusted", "trusted", False, "none")
    assert (late.gain, late.dead_time, sum(late.time_constants)) == pytest.approx((3, 50, 80), rel=0.03)
    assert (early.gain, sum(early.time_constants)) == pytest.approx((-2, 8), rel=0.03)
    assert abs(late.gain - 3) < 4 * late.gain_std < 0.1
    assert min(found.fit, found.validation) > 0.999


def test_feedforward_cancels_a_late_load_and_says_why_not_an_early_one(found):
    late, early, _ = found.loads
    assert late.feedforward.model_dump() == pytest.approx({"gain": -3, "lead": 40, "lag": 80, "delay": 29}, rel=0.08)
    assert (late.reason, early.feedforward, "sooner" in early.reason) == (None, None, True)


def test_the_model_simulates_and_scores_with_its_loads(plant, found):
    u, y, loads = plant
    assert found.simulate(u, loads) == pytest.approx(y, abs=0.2)
    assert found.score(u, y + 30, loads) > 0.999
    with pytest.raises(SampleError, match="needs the load 'late'"):
        found.simulate(u)
    with pytest.raises(SampleError, match="no load named 'wind'"):
        found.simulate(u, loads | {"wind": u})


def test_the_plot_has_each_loads_share_of_y(plant):
    u, y, loads = plant
    shares = plot_process(u, y, loads=loads).overlay.loads
    assert list(shares) == ["late", "early"]
    assert shares["late"] == pytest.approx(through(loads["late"], [40], 3, 25), abs=0.1)


def test_a_load_may_have_gaps_and_sentinels(plant):
    u, y, loads = plant
    late = loads["late"].copy()
    late[300:420], late[::17], late[700] = np.nan, np.nan, -9999
    found = fit_process(u, y, loads=loads | {"late": late})
    assert (found.grade, found.gain, found.loads[0].gain) == ("trusted", pytest.approx(1, 0.04), pytest.approx(3, 0.04))


def test_a_levels_outflow_is_a_load_that_integrates(rng):
    u, outflow = held([0, 1, -1, 0, 1, 0, -1, 0], 120), held([0, 1, 0, -1, 0, 0.5], 160)
    y = through(u, [], 0.02, 8, integrators=1) + through(outflow, [], -0.03, 20, integrators=1)
    found = fit_process(u, y + 0.01 * rng.normal(size=960), 2, loads={"outflow": outflow})
    (load,) = found.loads
    assert (found.grade, found.integrating, load.integrating) == ("trusted", True, True)
    assert (found.gain, load.gain, load.feedforward.gain) == pytest.approx((0.01, -0.015, 1.5), rel=0.02)


def test_a_load_that_shows_at_once_has_a_direct_part(rng):
    u, load = loops.steps(rng, 1000, 30), loops.wander(rng, 1000, 5)
    y = through(u, [10], 1, 2) + 0.6 * load + through(load, [8], -0.4) + 0.02 * rng.normal(size=1000)
    (found,) = fit_process(u, y, loads={"speed": load}).loads
    assert (found.direct, found.gain) == pytest.approx((0.6, 0.2), abs=0.02)


def test_inputs_that_move_together_are_never_trusted_apart(rng):
    u = loops.steps(rng, 1500, 60)
    steam = u + 0.12 * loops.steps(rng, 1500, 40)
    y = through(u, [17], 12.8, 1) + through(steam, [21], -18.9, 3) + 0.03 * rng.normal(size=1500)
    found = fit_process(u, y, loads={"steam": steam})
    assert (found.grade, codes(found), found.loads[0].grade) == ("approximate", ["inputs_move_together"], "approximate")
    assert (found.gain, found.loads[0].gain) == pytest.approx((12.8, -18.9), rel=0.03)


def test_a_copy_of_u_leaves_no_model(rng):
    u = loops.steps(rng, 900, 60)
    found = fit_process(u, through(u, [17], 2, 1) + 0.03 * rng.normal(size=900), loads={"copy": 2 * u})
    assert (found.grade, codes(found)[0]) == ("none", "inputs_move_together")


def test_a_ninth_load_is_refused():
    with pytest.raises(SampleError, match="at most 8"):
        fit_process([1, 2], [1, 2], loads={str(index): [1, 2] for index in range(9)})


@pytest.mark.slow
@pytest.mark.parametrize(("follows", "controlled"), [(0, False), (0.7, False), (0, True)])
def test_loads_that_outweigh_u(follows, controlled, rng):
    assert sum(benchmark.judged(rng, follows, controlled)[1] for _ in range(4)) >= 3


def test_feedforward_halves_the_error_on_the_true_plant(rng):
    trial = loaded.with_loads(rng)
    left = [share for share in benchmark.left_by_feedforward(trial, benchmark.fitted(trial)) if share is not None]
    assert left
    assert max(left) < 0.5
