"""The decay after a disturbance."""

import numpy as np
import pytest

from lagwatch_service.simulation.grids import SIZE, ringdown, tone
from tests.engine.oscillations.watching import RATE, ambient, kinds, watch


def figures(modes):
    return [(mode.frequency_hz, mode.damping_ratio, mode.amplitude) for mode in modes]


def near(*modes):
    return [
        (pytest.approx(f, abs=0.01), pytest.approx(z, abs=0.01), pytest.approx(size, rel=0.2)) for f, z, size in modes
    ]


@pytest.mark.parametrize("is_spoilt", [False, True])
def test_two_healthy_modes_are_reported_and_raise_nothing(rng, is_spoilt):
    (t, y), modes = ambient(rng, 300), [(0.45, 0.05, 30 * SIZE), (1.2, 0.045, 20 * SIZE)]
    y += sum(ringdown(len(t), *mode, 200, RATE) for mode in modes)
    if is_spoilt:  # the frequency sags after a trip, and frames are lost
        y -= 40 * SIZE * (1 - np.exp(-np.maximum(t - 200, 0) / 6))
        y[2110:2125] = np.nan
    heard, found = watch(y)
    (only,) = found.ringdowns
    assert (heard, only.sample / RATE, figures(only.modes)) == ([], pytest.approx(200, abs=0.6), near(*modes))


@pytest.mark.parametrize(("hertz", "damping"), [(0.7, 0.02), (0.2, 0.01)])
def test_poor_damping_alarms_within_a_minute_and_is_not_forced(rng, hertz, damping):
    t, y = ambient(rng, 560)
    heard, found = watch(y + ringdown(len(t), hertz, damping, 30 * SIZE, 300, RATE))
    assert (kinds(heard), heard[0].hertz) == ([("alarm", "poor_damping")], pytest.approx(hertz, abs=0.01))
    assert (300 < heard[0].seconds <= 360, len(found.alarms)) == (True, 1)


def test_a_later_ringdown_with_good_damping_clears_the_alarm(rng):
    t, y = ambient(rng, 660)
    y += ringdown(len(t), 0.7, 0.02, 30 * SIZE, 200, RATE) + ringdown(len(t), 0.7, 0.06, 30 * SIZE, 400, RATE)
    heard, found = watch(y)
    assert kinds(heard) == [("alarm", "poor_damping"), ("all_clear", "poor_damping")]
    assert [each.modes[0].damping_ratio for each in found.ringdowns] == pytest.approx([0.02, 0.06], abs=0.005)


@pytest.mark.parametrize(("seconds", "start", "noise"), [(40, 0, 0.005), (20, 2, 0), (30, 5, 0.01)])
def test_a_short_record_of_a_ringdown_alone_gets_its_modes(rng, seconds, start, noise):
    modes = [(0.45, 0.035, 1.0), (1.3, 0.04, 0.5)]
    y = sum(ringdown(25 * seconds, *mode, start, 25) for mode in modes) + noise * rng.normal(size=25 * seconds)
    heard, found = watch(y, 25)
    assert (heard, figures(found.modes), found.ringdowns[0].modes) == ([], near(*modes), found.modes)


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [15, 25, 45])
def test_a_burst_is_no_ringdown(rng, seconds):
    t, y = ambient(rng, 280)
    heard, found = watch(y + tone(len(t), 0.9, 20 * SIZE, 200, seconds, RATE))
    assert (found.ringdowns, {each.kind for each in heard} - {"forced"}) == ([], set())


@pytest.mark.slow
def test_the_errors_are_those_of_the_estimates(rng):
    """The ambient noise rings through the same mode, which a plain fit's errors would miss."""
    misses = []
    for _ in range(25):
        t, y = ambient(rng, 170, ((0.5, 0.05),))
        (mode,) = watch(y + ringdown(len(t), 0.5, 0.05, 25 * SIZE, 115, RATE))[1].ringdowns[-1].modes
        misses.append([(mode.damping_ratio - 0.05) / mode.damping_std, (mode.frequency_hz - 0.5) / mode.frequency_std])
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx([1, 1], abs=0.5)
