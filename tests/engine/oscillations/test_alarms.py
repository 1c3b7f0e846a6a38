"""When a fit raises `poor_damping`, and when it lets it go."""

import numpy as np
import pytest

from lagwatch import Mode, OscillationSettings
from lagwatch.oscillations.alarms import Judge
from lagwatch.oscillations.plan import plan_for
from lagwatch.oscillations.recent import Recent
from lagwatch.oscillations.usual import Usual
from lagwatch.oscillations.window_fit import WindowFit, is_poor

PLAN = plan_for(OscillationSettings(), 0.2)


def changes_by_fit(*fits):
    """Each fit is a mode's damping, whose error is 0.005, and its amplitude beside an ambient swing of 1.

    A damping of None stands for a fit on too little data, which shows no mode.
    """
    standing, changes = (), []
    for number, (damping, amplitude) in enumerate(fits):
        mode = Mode(
            frequency_hz=0.5, damping_ratio=damping or 0, frequency_std=0, damping_std=0.005, amplitude=amplitude
        )
        for hop in range(PLAN.hops_a_fit):
            judge = Judge(Recent(PLAN, np.zeros(PLAN.window)), Usual(), standing, [mode])
            if hop == 0 and damping is None:
                judge.weigh_fit(WindowFit(100, [], [], None, 1.0), [])
            elif hop == 0:
                judge.weigh_fit(WindowFit(1200, [mode], [], [mode] * is_poor(PLAN, mode), np.hypot(1, amplitude)), [])
            standing, changed = judge.verdict()
            changes += [(number, change) for change, _ in changed]
    return changes


@pytest.mark.parametrize(
    ("fit", "alarms"), [((0.019, 1), True), ((0.021, 1), False), ((0.01, 0.51), True), ((0.01, 0.49), False)]
)
def test_it_takes_two_errors_below_the_limit_and_half_the_ambient_swing(fit, alarms):
    assert changes_by_fit(fit) == [(0, "alarm")] * alarms


@pytest.mark.parametrize(
    ("fit", "clears"), [((0.034, 1), False), ((0.036, 1), True), ((0.01, 0.4), False), ((0.01, 0.3), True)]
)
def test_it_stands_until_three_fits_are_clearly_better(fit, clears):
    assert changes_by_fit((0.01, 1), *[fit] * 5) == [(0, "alarm")] + [(3, "all_clear")] * clears


def test_fits_on_too_little_data_clear_nothing():
    assert changes_by_fit((0.01, 1), *[(None, 1)] * 5) == [(0, "alarm")]
