"""What must hold `converged` back, what must not, and the warnings that say why."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants
from tests.measured import measured

HOPELESS = plants.hopeless(np.random.default_rng(0), 4000)


def fed(u, y, **settings):
    plant = Identifier(Config(**settings))
    return plant, plants.kinds(plant.update(u, y))


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["standard", "sharp"])
@pytest.mark.parametrize("name", HOPELESS)
def test_hopeless_data_never_converge_and_the_cause_is_named(name, bound):
    u, y, cause = HOPELESS[name]
    plant, events = fed(u, y, bound=bound)
    assert "converged" not in events
    assert cause in plants.codes(plant, blocking=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in HOPELESS if name not in ("pole at 0.995", "delay beyond max_length")]
)
def test_a_blocked_session_converges_once_good_data_arrive(name, rng):
    plant, _ = fed(*HOPELESS[name][:2])
    u, y, _ = plants.simulate(rng, plants.system_two(), 4000, 25)
    events = plant.update(u + HOPELESS[name][0][-1], y + HOPELESS[name][1][-1])
    assert (plants.kinds(events), plant.run) == (["converged"], 1)
    assert (events[-1].estimate.delay.lag, plants.codes(plant)) == (11, set())


@pytest.mark.parametrize("settings", [{}, {"on_change": "off"}, {"on_change": "report"}, plants.PAPER])
def test_ten_thousand_zeros_give_no_false_confidence(settings, rng):
    u, y, clean = plants.simulate(rng, plants.system_two(), 3000, 20, lead=0)
    plant, _ = fed(np.zeros(10_000), np.zeros(10_000), after_converged="stop", **settings)
    assert plants.kinds(plant.update(u, y))[-1] == "converged"
    assert plants.true_error(plant.model().taps, u, clean) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["standard", "sharp"])
@pytest.mark.parametrize("noise", plants.NOISES)
@pytest.mark.parametrize("input", plants.INPUTS)
def test_good_data_converge_within_epsilon(input, noise, bound, rng):
    for taps in (plants.system_two(), plants.random_plant(rng)[0]):
        u, y, clean = plants.simulate(rng, taps, 6000, 25, input=input, noise=noise)
        plant, events = fed(u, y, bound=bound, after_converged="stop")
        stop = plant.status().converged_at
        assert (events, plants.codes(plant)) == (["converged"], set())
        assert plants.true_error(plant.model().taps, u[:stop], clean[:stop]) < 0.01


@pytest.mark.parametrize("on_change", ["restart", "off"])
@pytest.mark.parametrize("quiet", [0, 0.1, 0.3])
@pytest.mark.parametrize("hertz", [0, 0.02])
def test_a_quiet_blocked_stretch_lends_no_confidence_to_later_rows(hertz, quiet, on_change, rng):
    u = np.r_[np.cos(2 * np.pi * hertz * np.arange(2000)), plants.make_input(rng, "white", 5000)]
    noise = 0.022 * rng.normal(size=7000) * np.r_[np.full(2000, quiet), np.ones(5000)]
    y = lfilter(plants.system_two(), 1, u) + noise
    plant, events = fed(u[300:], y[300:], after_converged="stop", on_change=on_change)
    assert (events, plant.status().estimate.delay.lag) == (["converged"], 11)
    assert plant.status().estimate.noise_variance > 0.022**2 / 3  # a smaller mismatch than this can be chance


@pytest.mark.slow
@pytest.mark.parametrize(
    ("period", "noise", "lags"), [(500, 0.01, 32), (500, 0.01, 128), (40, 0.05, 64), (90, 0.07, 128)]
)
def test_sensor_noise_on_a_sine_is_no_excitation(period, noise, lags, rng):
    u = np.sin(2 * np.pi * np.arange(4000) / period)
    y = lfilter(plants.system_two(3, 25), 1, u) + 1e-3 * rng.normal(size=4000)
    for _ in range(3):
        plant, events = fed((u + noise * rng.normal(size=4000))[100:], y[100:], max_length=lags, bound="sharp")
        assert events == []
        assert plants.codes(plant, blocking=True)


def test_a_probe_on_top_of_a_large_swing_converges(rng):
    u = 10 * np.sin(0.01 * np.arange(3000)) + plants.make_input(rng, "white", 3000)
    plant, events = fed(u, lfilter(plants.system_two(), 1, u) + 0.01 * rng.normal(size=3000))
    assert (events, plant.status().estimate.delay.lag) == (["converged"], 11)


@pytest.mark.parametrize("lags", [4, 8, 12, 16, 32, 128])
@pytest.mark.parametrize("hold", [10, 60])
def test_held_steps_are_not_taken_for_tones(hold, lags, rng):
    u = np.repeat(rng.normal(size=3000 // hold), hold)
    assert fed(u, lfilter([0, 1, 0.5], 1, u) + 0.01 * rng.normal(size=3000), max_length=lags)[1] == ["converged"]


@pytest.mark.parametrize("settings", [plants.PAPER, {"start": "zero", "offset": False}])
def test_without_an_offset_two_levels_are_no_response_but_a_step_is(settings, rng):
    plant, events = fed(1e3 + rng.normal(size=1000), 5e4 + rng.normal(size=1000), max_length=32, **settings)
    assert events == []
    assert "no_response" in plants.codes(plant)
    step = lfilter([0, 0, 1, 0.5], 1, np.ones(1000)) + 1e-4 * rng.normal(size=1000)
    assert fed(np.ones(1000), step, max_length=32, **settings)[1] == ["converged"]


@pytest.mark.parametrize("settings", [{}, {"bound": "sharp"}, {"max_length": 8}, plants.PAPER])
def test_unrelated_voltages_never_converge(settings):
    table = np.genfromtxt(measured("pmu_unrelated.csv"), delimiter=",", names=True)
    plant, events = fed(table["u"], table["y"], **settings)
    assert events == []
    assert "no_response" in plants.codes(plant, blocking=True)


@pytest.mark.slow
@pytest.mark.parametrize(("pole", "input"), [(0.995, "white"), (0.995, "steps"), (0.985, "lowpass")])
def test_the_suggested_decimation_works(pole, input, rng):
    u, y, _ = plants.simulate(rng, pole ** np.arange(2000), 40_000, 30, input=input, lead=2000)
    plant, events = fed(u[:5000], y[:5000])
    (warning,) = (warning for warning in plant.status().warnings if warning.code == "response_truncated")
    assert "converged" not in events
    assert f"decimate {warning.suggestion['decimate']}," in warning.detail
    plant, events = fed(u, y, **warning.suggestion)
    assert events == ["converged"]
    assert plant.model().gain == pytest.approx(1 / (1 - pole), rel=0.1)


def test_a_narrow_band_input_at_100_db_is_weak(rng):
    u = lfilter([1], np.poly([0.97] * 5), rng.normal(size=5000))
    y = lfilter(plants.system_two(), 1, u)
    plant, events = fed(u[1000:], (y + 1e-5 * y.std() * rng.normal(size=5000))[1000:])
    assert "converged" not in events
    assert "weak_excitation" in plants.codes(plant, blocking=True)


@pytest.mark.slow
def test_the_sharp_bound_stops_four_times_sooner_at_5_db(rng):
    u, y, _ = plants.simulate(rng, plants.system_two(), 70_000, 5)
    sharp, standard = (
        fed(u, y, bound=b, after_converged="stop")[0].status().converged_at for b in ("sharp", "standard")
    )
    assert 4 * sharp < standard


def test_auto_changes_nothing_under_white_noise(rng):
    u, y, _ = plants.simulate(rng, plants.system_two(), 1000, 20, lead=0)
    auto, white = (fed(u, y, start="zero", noise=noise)[0] for noise in ("auto", "white"))
    assert auto.model().noise.ar == [1]
    assert auto.model().taps == pytest.approx(white.model().taps, abs=1e-12)
    assert auto.status().estimate.snr_db == pytest.approx(white.status().estimate.snr_db, abs=1e-6)


@pytest.mark.parametrize(("factor", "word"), [(1, None), (3, "too large"), (0.3, "too small")])
def test_a_wrong_noise_variance_is_rejected_without_blocking(factor, word, rng):
    u, y, clean = plants.simulate(rng, plants.system_two(), 2000, 30)
    plant, events = fed(u, y, noise_variance=factor * float(np.var(y - clean)))
    assert events == ["converged"]
    found = [(warning.code, warning.blocking, word in warning.detail) for warning in plant.status().warnings]
    assert found == [("noise_variance_rejected", False, True)] * (word is not None)


def test_a_noise_variance_far_too_large_gives_no_false_converged(rng):
    u, y, clean = plants.simulate(rng, plants.system_two(), 4000, 25)
    plant, events = fed(u, y, noise_variance=0.1 * float(clean.var()))
    assert plant.status().estimate.snr_db > 20
    assert plants.true_error(plant.model().taps, u, clean) > 0.01
    assert events == []
    assert "error_unconfirmed" in plants.codes(plant, blocking=True)


def test_coloured_noise_is_named_when_it_is_taken_as_white(rng):
    plant, _ = fed(*plants.simulate(rng, plants.system_two(), 2000, 25, noise="ar")[:2], noise="white")
    assert plants.codes(plant) == plants.codes(plant, blocking=False) == {"coloured_noise"}


def test_a_step_lost_to_the_history_suggests_a_steady_start():
    table = np.genfromtxt(measured("tclab_step.csv"), delimiter=",", names=True)
    plant, _ = fed(table["Q1"], table["T1"], max_length=24, decimate=4)
    assert {"start": "steady"} in [warning.suggestion for warning in plant.status().warnings]


def test_a_frozen_sensor_is_named_until_it_moves(rng):
    u, y, _ = plants.simulate(rng, plants.system_two(), 1300, 25)
    y[1000:1200] = y[999]
    plant, _ = fed(u[:1200], y[:1200])
    assert "frozen_sensor" in plants.codes(plant, blocking=False)
    plant.update(u[1200:], y[1200:])
    assert "frozen_sensor" not in plants.codes(plant)


@pytest.mark.parametrize("gain", [0, 0.5])
def test_feedback_is_named(gain, rng):
    u, y, noise = rng.normal(size=3000), np.zeros(3000), 0.3 * plants.make_noise(rng, "ar", 3000)
    for n in range(2, 3000):
        y[n] = 0.8 * u[n - 1] + 0.3 * u[n - 2] + noise[n]
        u[n] = 0.3 * u[n] - gain * y[n - 1]
    assert ("feedback" in plants.codes(fed(u, y, max_length=32)[0], blocking=False)) == bool(gain)


def test_a_memory_too_short_for_epsilon_says_so_and_the_suggestion_works(rng):
    u, y, _ = plants.simulate(rng, [0, 1, 0.5], 12_000, 12)
    plant, events = fed(u, y, max_length=16, forgetting=0.99)
    (warning,) = plant.status().warnings
    assert (events, warning.code, warning.blocking) == ([], "short_memory", True)
    assert fed(u, y, max_length=16, **warning.suggestion)[1] == ["converged"]


@pytest.mark.parametrize(("before", "beside", "pace"), [(20_000, 0, 0.05), (0, 3, 0.2), (0, 3, 0.05)])
def test_a_sine_before_or_beside_a_rich_input_does_not_block_convergence(rng, before, beside, pace):
    u = np.r_[np.sin(pace * np.arange(before)), rng.normal(size=2000) + beside * np.sin(pace * np.arange(2000))]
    plant = Identifier()
    plant.update(u, np.convolve(u, plants.system_two())[: len(u)] + 0.02 * rng.normal(size=len(u)))
    assert (plant.status().state, plant.status().warnings) == ("converged", [])
