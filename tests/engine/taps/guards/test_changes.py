"""Changes, outliers and forgetting."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants

TAPS = plants.system_two()
DEVIATION = 0.1 * np.linalg.norm(TAPS)


def switched(rng, after, noise="white", at=1500, count=3500):
    u = plants.make_input(rng, "white", count)
    clean = np.r_[lfilter(TAPS, 1, u)[:at], lfilter(after, 1, u)[at:]]
    return u, clean + DEVIATION * plants.make_noise(rng, noise, count)


@pytest.mark.slow
@pytest.mark.parametrize("noise", plants.NOISES)
@pytest.mark.parametrize(("delay", "gain"), [(12, 1), (10, 1), (11, 1.3), (11, 0.7)])
def test_a_change_is_seen_and_the_next_run_finds_the_new_plant(delay, gain, noise, rng):
    u, y = switched(rng, gain * plants.system_two(delay), noise)
    plant = Identifier()
    first, changed = plant.update(u[:1600], y[:1600])
    status = plant.status()
    assert (changed.type, changed.run, status.state, status.run, status.outliers) == ("changed", 1, "warming_up", 2, 0)
    assert changed.sample > 1500
    assert (status.last_converged.sample, status.last_converged.estimate) == (first.sample, first.estimate)
    (again,) = plant.update(u[1600:], y[1600:])
    assert (again.type, again.run, plant.status().estimate.delay.lag) == ("converged", 2, delay)
    assert plant.model().taps == pytest.approx(gain * plants.system_two(delay)[:128], abs=0.005)


@pytest.mark.parametrize(("on_change", "expected"), [("report", ["converged", "changed"]), ("off", ["converged"])])
def test_the_run_can_go_on_through_a_change(on_change, expected, rng):
    plant = Identifier(Config(on_change=on_change))
    assert plants.kinds(plant.update(*switched(rng, 1.5 * TAPS, count=8000))) == expected
    assert (plant.run, "plant_changed" in plants.codes(plant)) == (1, on_change == "report")


@pytest.mark.parametrize("noise", plants.NOISES)
def test_a_steady_plant_raises_nothing(noise, rng):
    plant = Identifier(Config(max_length=24))
    events = plant.update(*plants.simulate(rng, [0, 0, 1, 0.7, 0.3], 100_000, 20, noise=noise)[:2])
    assert (plants.kinds(events), plant.status().outliers) == (["converged"], 0)
    assert len(plant.history().sample) <= 513


@pytest.mark.slow
def test_an_early_alarm_is_checked_for_a_slow_tail_whether_or_not_it_restarts_the_run(rng):
    shed = 0
    for done in range(300):
        if shed and done >= 40:
            break
        u, y, _ = plants.simulate(rng, 0.995 ** np.arange(1500), 400, 25, lead=1500)  # too short for a second alarm
        restarting, reporting = Identifier(), Identifier(Config(on_change="report"))
        events = restarting.update(u, y)
        assert plants.kinds(events) == plants.kinds(reporting.update(u, y))
        if not events and restarting.status().state == "warming_up":
            assert (restarting.run, "response_truncated" in plants.codes(restarting)) == (1, True)
            shed += 1
    assert shed > 0


@pytest.mark.slow
def test_a_mode_that_loses_damping_is_a_change(rng):
    plant = Identifier(Config(max_length=192, decimate=6, epsilon=0.02))
    assert plants.kinds(plant.update(*plants.probed_grid(rng, seconds=3000))) == ["converged"]
    u, y = plants.probed_grid(rng, [(0.3, 0.08), (0.7, 0.02)], seconds=700)
    plant.skip(100)
    assert plants.kinds(plant.update(u, y))[0] == "changed"


@pytest.mark.parametrize("decimate", [1, 2])
@pytest.mark.parametrize("noise", plants.NOISES)
def test_sentinels_are_left_out_wherever_they_fall(noise, decimate, rng):
    u, y, _ = plants.simulate(rng, TAPS, 6000, 20, noise=noise, input="white" if decimate == 1 else "lowpass")
    spikes = [0, 3, 20, 140, 200, 201, 290, 1000, 1001, 1002, 2500, 4000, 5900]
    y[spikes] = -9999
    plant = Identifier(Config(decimate=decimate))
    assert plants.kinds(plant.update(u, y)) == ["converged"]
    assert plant.status().outliers == len(spikes)
    assert plant.status().estimate.delay.lag == pytest.approx(11 // decimate, abs=decimate - 1)


@pytest.mark.parametrize("noise", plants.NOISES)
def test_a_spike_within_the_range_of_y_is_found_by_the_model(noise, rng):
    u, y, _ = plants.simulate(rng, TAPS, 3000, 25, noise=noise)
    y[[1000, 1700, 2400]] += y.std()
    plant = Identifier()
    assert (plants.kinds(plant.update(u, y)), plant.status().outliers) == (["converged"], 3)


def test_a_clean_two_level_output_has_no_outliers(rng):
    for _ in range(100):
        plant = Identifier(Config(max_length=4))
        plant.update(*plants.simulate(rng, [0, 1], 100, 70)[:2])
        assert plant.status().outliers == 0


@pytest.mark.parametrize("start", ["zero", "steady", "running"])
@pytest.mark.parametrize("first", [1, 3, 10, 22, 500])
@pytest.mark.parametrize("length", [1, 150])
@pytest.mark.parametrize("noise", [1e-2, 1e-6])
def test_a_brief_response_to_the_first_pulse_is_no_outlier(start, first, length, noise, rng):
    n = np.arange(2000) - first
    u = 1.0 * ((n >= 0) & (n % 300 < length))
    plant = Identifier(Config(max_length=16, start=start))
    plant.update(u, lfilter([0, 0, 1, 0.5], 1, u) + noise * rng.normal(size=2000))
    assert (plant.status().outliers, plant.status().estimate.delay.lag) == (0, 2)


def test_an_upset_that_dies_out_like_the_noise_is_one_outlier(rng):
    u, y = switched(rng, TAPS, "ar")
    y[2000:] += 10 * DEVIATION * 0.9 ** np.arange(1500)
    plant = Identifier()
    assert (plants.kinds(plant.update(u, y)), plant.status().outliers) == (["converged"], 1)


def test_a_spike_in_u_during_the_warm_up_does_not_block_for_ever(rng):
    u, y, _ = plants.simulate(rng, TAPS, 6000, 25)
    u[150] = 1e7
    plant = Identifier()
    assert plants.kinds(plant.update(u, y)) == ["converged"]
    assert plant.status().estimate.delay.lag == 11


@pytest.mark.parametrize("shift", [0.3, 1e4])
def test_a_lasting_shift_is_a_change_and_no_outliers(shift, rng):
    u, y = switched(rng, TAPS)
    y[1500:] += shift
    plant = Identifier()
    assert plants.kinds(plant.update(u, y)) == ["converged", "changed", "converged"]
    assert (plant.status().outliers, plant.model().offset) == (0, pytest.approx(shift, abs=0.01))


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-2])
@pytest.mark.parametrize("taps", [TAPS, [0, 0, 0, 1]], ids=["slow", "sudden"])
def test_a_first_step_after_a_long_rest_is_kept(taps, noise, rng):
    u = np.r_[np.zeros(3000), np.ones(300)]
    plant = Identifier()
    events = plant.update(u, 20 + lfilter(taps, 1, u) + noise * rng.normal(size=3300))
    assert "changed" not in plants.kinds(events)
    assert (plant.status().outliers, plant.model().gain) == (0, pytest.approx(sum(taps), rel=0.02))


def test_forgetting_tracks_a_drifting_gain(rng):
    u, y, clean = plants.simulate(rng, TAPS, 20_000, 25)
    gain = np.linspace(1, 2, 20_000)
    plant = Identifier(Config(forgetting=0.999))
    assert plants.kinds(plant.update(u, y + (gain - 1) * clean)) == ["converged"]
    assert np.dot(plant.model().taps, TAPS[:128]) / (TAPS @ TAPS) == pytest.approx(gain[-1000], abs=0.02)


@pytest.mark.parametrize("on_change", ["restart", "off"])
@pytest.mark.parametrize("amplitude", [0, 1], ids=["zeros", "sine"])
def test_forgetting_does_not_wind_up(amplitude, on_change, rng):
    u = np.r_[amplitude * np.sin(0.2 * np.arange(100_000)), plants.make_input(rng, "white", 2000)]
    y = lfilter([0, 0, 1, 0.5], 1, u) + 0.03 * rng.normal(size=len(u)) * (u != 0)
    plant = Identifier(Config(max_length=16, forgetting=0.999, on_change=on_change))
    assert "converged" not in plants.kinds(plant.update(u[:100_000], y[:100_000]))
    assert plants.kinds(plant.update(u[100_000:], y[100_000:]))[-1] == "converged"
    assert plant.model().taps == pytest.approx([0, 0, 1, 0.5] + [0] * 12, abs=0.01)


def test_forgetting_keeps_the_model_through_a_rest(rng):
    u = np.r_[plants.make_input(rng, "white", 2000), np.zeros(50_000)]
    plant = Identifier(Config(max_length=16, forgetting=0.999))
    events = plant.update(u, lfilter([0, 0, 1, 0.5], 1, u) + 0.03 * rng.normal(size=len(u)))
    assert plants.kinds(events) == ["converged"]
    assert plant.model().taps == pytest.approx([0, 0, 1, 0.5] + [0] * 12, abs=0.01)
