"""Small versions of the benchmarks of false verdicts."""

import pytest

from benchmarks import trust, watch


@pytest.mark.slow
@pytest.mark.parametrize("trial", [trust._early_change_run, trust._faint_tail_run])
def test_a_trap_seldom_gives_a_false_converged(trial, rng):
    converged, wrong = map(sum, zip(*(trial(rng) for _ in range(50)), strict=True))
    assert converged >= 20
    assert wrong <= 1


@pytest.mark.slow
def test_a_plant_that_outlasts_the_lags_has_not_changed(rng):
    assert not any(watch._slow_run(rng, 0.995) for _ in range(30))
