"""What alarms and what doesn't: size, shape, and one alarm for one cause."""

import numpy as np
import pytest

from lagwatch_service.simulation.grids import SIZE, Grid, drift, ragged, swell, tone
from tests.engine.oscillations.watching import RATE, ambient, kinds, watch
from tests.measured import measured

FORCED = [("alarm", "forced")]
CAME_AND_WENT = [("alarm", "forced"), ("all_clear", "forced")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "limit", "alarms"), [(0.1, None, False), (1.5, None, True), (0.1, 0.05, True), (1.5, 2, False)]
)
def test_a_tone_is_always_listed_and_alarms_by_its_size(rng, size, limit, alarms):
    t, y = ambient(rng, 480)
    limits = {} if limit is None else {"min_amplitude": limit * SIZE}
    heard, found = watch(y + tone(len(t), 1.667, size * SIZE, rate=RATE), **limits)
    listed = [(each.frequency_hz, each.amplitude) for each in found.forced]
    assert listed == [(pytest.approx(1.667, abs=0.01), pytest.approx(size * SIZE, rel=0.25))]
    assert kinds(heard) == FORCED * alarms
    assert [each.amplitude for each in (*heard, *found.alarms)] == pytest.approx([size * SIZE] * 2 * alarms, rel=0.3)


@pytest.mark.parametrize(("limit", "expected"), [(None, []), (0.05 * SIZE, [("alarm", "poor_damping")])])
def test_a_small_poorly_damped_mode_is_listed_and_alarms_only_on_request(rng, limit, expected):
    t, y = ambient(rng, 600)
    y += 0.2 * (Grid(rng, ((1.2, 0.015),), noise=0, rate=RATE).read(len(t)) - 50)
    heard, found = watch(y, min_amplitude=limit)
    assert (kinds(heard), found.modes[-1].damping_ratio) == (expected, pytest.approx(0.015, abs=0.007))


@pytest.mark.slow
@pytest.mark.parametrize(("hertz", "start", "seconds"), [(1.13, 55, 70), (0.3, 200, 120), (0.15, 150, 40)])
def test_a_swell_alarms_soon_and_its_all_clear_gives_its_peak(rng, hertz, start, seconds):
    t, y = ambient(rng, start + seconds + 200)
    heard, found = watch(y + swell(len(t), hertz, 30 * SIZE, start, seconds, RATE))
    assert (kinds(heard), heard[0].hertz, found.ringdowns) == (CAME_AND_WENT, pytest.approx(hertz, abs=0.02), [])
    assert start < heard[0].seconds <= start + seconds / 4 + 30
    assert heard[1].seconds > start + seconds
    assert heard[1].amplitude == pytest.approx(30 * SIZE, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("hertz", "rate"), [(0.11, 1), (0.7, 5)])
def test_a_ragged_swing_has_one_alarm_however_long_it_lasts_and_another_when_it_returns(rng, hertz, rate):
    t, y = ambient(rng, 3000, rate=rate)
    size = np.clip((t - 400) / 200, 0, 1) * ((t < 2200) | (t > 2600))
    heard, _ = watch(y + 30 * SIZE * size * ragged(rng, len(t), hertz, rate), rate)
    assert kinds(heard) == CAME_AND_WENT + FORCED
    assert [each.seconds for each in heard] == [
        pytest.approx(470, abs=60),
        pytest.approx(2350, abs=130),
        pytest.approx(2630, abs=15),
    ]


def test_a_ragged_swing_that_fills_the_record_alarms(rng):
    t, y = ambient(rng, 150)
    assert kinds(watch(y + 30 * SIZE * ragged(rng, len(t), 0.8, RATE))[0]) == FORCED


@pytest.mark.slow
def test_gaps_dont_clear_a_swing(rng):
    t, y = ambient(rng, 500)
    y += 30 * SIZE * ragged(rng, len(t), 0.8, RATE) * (t > 150)
    y[(t > 200) & (t % 20 < 6)] = np.nan
    assert kinds(watch(y)[0]) == FORCED


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["switches", "wanders"])
def test_a_tone_that_switches_or_wanders_is_no_poorly_damped_mode(rng, shape):
    t, y = ambient(rng, 720)
    if shape == "switches":
        spell = np.searchsorted(np.cumsum(rng.uniform(20, 60, 40)), t)
        y += 2 * SIZE * (spell % 2 == 0) * np.sin(2 * np.pi * 1.25 * t + rng.uniform(0, 7, 41)[spell])
    else:
        y += 2 * SIZE * np.sin(2 * np.pi * np.cumsum(1.25 + 0.01 * drift(rng, len(t), 60, RATE)) / RATE)
    heard, found = watch(y)
    assert {each.kind for each in heard} == {"forced"}
    assert [mode.frequency_hz for mode in found.modes] == [pytest.approx(0.3, abs=0.02)]


@pytest.mark.slow
@pytest.mark.parametrize("period", [10.1, 3.3])
def test_a_load_that_pulses_has_one_alarm_for_all_its_harmonics(rng, period):
    t, y = ambient(rng, 420)
    pulses = sum(np.cos(2 * np.pi * order * t / period) for order in range(1, int(2 * period)))
    heard, found = watch(y + 2 * SIZE * pulses)
    assert (kinds(heard), len(found.forced) > 3) == (FORCED, True)


def test_two_tones_with_no_common_cause_have_an_alarm_each(rng):
    t, y = ambient(rng, 300)
    heard, _ = watch(y + tone(len(t), 0.71, 5 * SIZE, rate=RATE) + tone(len(t), 1.63, 3 * SIZE, rate=RATE))
    assert sorted(each.hertz for each in heard) == pytest.approx([0.71, 1.63], abs=0.01)


@pytest.mark.parametrize("hertz", [0.075, 2.4])
def test_nothing_outside_the_band_alarms(rng, hertz):
    t, y = ambient(rng, 420)
    assert watch(y + tone(len(t), hertz, 30 * SIZE, 250, rate=RATE), max_amplitude=8 * SIZE)[0] == []


def test_a_sensor_that_gets_noisier_forces_nothing(rng):
    t, y = ambient(rng, 450)
    assert watch(y + 20 * SIZE * rng.normal(size=len(t)) * (t > 300))[0] == []


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["sine", "square", "noise"])
def test_a_swing_of_any_shape_above_the_limit_is_a_large_swing(rng, shape):
    t, y = ambient(rng, 480)
    wave = np.sin(2 * np.pi * 0.2 * t + 0.1)
    swing = {"sine": wave, "square": np.sign(wave) / np.sqrt(2), "noise": 1.15 * rng.normal(size=len(t))}[shape]
    heard, _ = watch(y + 40 * SIZE * swing * ((t > 200) & (t < 350)), max_amplitude=20 * SIZE)
    alarm, cleared = (each for each in heard if each.kind == "large_swing")
    assert (200 < alarm.seconds < 270, 350 < cleared.seconds < 450) == (True, True)
    assert cleared.amplitude == pytest.approx(40 * SIZE, rel=0.25)


def test_a_large_swing_is_kept_by_less_than_raises_it(rng):
    t, y = ambient(rng, 600)
    size = np.select([t < 150, t < 250, t < 450], [8.5, 12, 8.5], 5)
    heard, _ = watch(y + size * SIZE * np.sin(2 * np.pi * t), max_amplitude=10 * SIZE, min_amplitude=10 * SIZE)
    large = [each.seconds for each in heard if each.kind == "large_swing"]
    assert large == [pytest.approx(180, abs=10), pytest.approx(520, abs=15)]


def test_spikes_and_a_jump_are_no_large_swing(rng):
    t, y = ambient(rng, 300)
    y += 500 * SIZE * np.clip((t - 200) / 3, 0, 1) + 300 * SIZE * (t > 100)
    y[::37] = -9999
    assert watch(y, max_amplitude=5 * SIZE)[0] == []


@pytest.mark.slow
def test_measured_mains_hardly_alarm_and_show_their_mode():
    records = [np.loadtxt(path, delimiter=",", skiprows=1)[:, 1] for path in sorted(measured("pmu/mains").iterdir())]
    results = [watch(y) for y in records]
    assert sum(each.type == "alarm" for heard, _ in results for each in heard) <= 3
    assert sum(any(abs(mode.frequency_hz - 0.18) < 0.025 for mode in found.modes) for _, found in results) >= 25
