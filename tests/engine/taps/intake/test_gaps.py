"""Missing values, gaps, ranges and decimation."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch.taps.intake.gaps import lags_behind
from lagwatch_service.simulation import plants


@pytest.mark.slow
@pytest.mark.parametrize("input", plants.INPUTS)
@pytest.mark.parametrize("lost_in", ["u", "y", "uy"])
def test_two_percent_lost_converges_on_the_right_delay(lost_in, input, rng):
    u, y, clean = plants.simulate(rng, plants.system_two(), 6000, 20, input=input)
    lost, plant = rng.random(6000) < 0.02, Identifier()
    events = plant.update(np.where(lost & ("u" in lost_in), np.nan, u), np.where(lost & ("y" in lost_in), np.nan, y))
    status = plant.status()
    assert plants.kinds(events) == ["converged"]
    assert (status.estimate.delay.lag, status.missing, status.samples, status.warnings) == (11, lost.sum(), 6000, [])
    assert plants.true_error(plant.model().taps, u, clean) < 0.001


def test_a_long_gap_costs_one_history_and_no_accuracy(rng):
    u = rng.normal(size=900)
    y = lfilter([0, 1, 0.5], 1, u)
    plant = Identifier(Config(max_length=16, noise="white"))
    plant.update(u[:300], y[:300])
    plant.skip(10**12)
    plant.update(u[600:], y[600:])
    status = plant.status()
    assert (status.samples, status.missing, status.rows) == (10**12 + 600, 10**12, 2 * (300 - 15))
    assert plant.model().taps[:3] == pytest.approx([0, 1, 0.5], abs=1e-8)
    assert Identifier.from_bytes(plant.to_bytes()).status() == status


def test_a_gap_is_counted_exactly_beyond_what_a_float_holds():
    plant = Identifier(Config(decimate=1_000_000))
    plant.update(1, 1)
    plant.skip(2**55 + 1)
    assert Identifier.from_bytes(plant.to_bytes()).samples == 2**55 + 2


def test_nothing_but_nulls_stays_small_and_warming_up():
    plant = Identifier()
    assert plant.update([None] * 50_000, np.full(50_000, np.nan)) == []
    assert (plant.status().state, plant.missing) == ("warming_up", 50_000)
    assert len(plant.to_bytes()) < len(Identifier().to_bytes()) + 100


def test_a_value_out_of_range_is_missing(rng):
    u, y, _ = plants.simulate(rng, [0, 1, 0.5], 500, 25)
    ranged, blanked = (
        Identifier(Config(max_length=8, u_range=(-1, 1), y_range=(-5, 5))),
        Identifier(Config(max_length=8)),
    )
    for plant, bad in ((ranged, 99.0), (blanked, np.nan)):
        u[100], y[200] = bad, -bad
        plant.update(u, y)
    assert (ranged.missing, ranged.model()) == (2, blanked.model())


def test_losing_most_rows_is_named_with_a_way_out(rng):
    u, y, _ = plants.simulate(rng, [0, 1, 0.5], 2000, 25)
    y[::2] = np.nan
    auto, white = Identifier(Config(max_length=16)), Identifier(Config(max_length=16, noise="white"))
    assert (auto.update(u, y), plants.codes(auto)) == ([], {"rows_skipped"})
    assert (plants.kinds(white.update(u, y)), plants.codes(white)) == (["converged"], set())


def test_decimation_is_block_means_with_lags_in_seconds(rng):
    u, y, _ = plants.simulate(rng, plants.system_two(20), 4000, 30, input="steps")
    blocks, means = Identifier(Config(max_length=32, decimate=4, sample_period=0.5)), Identifier(Config(max_length=32))
    blocks.update(u, y)
    means.update(u.reshape(-1, 4).mean(axis=1), y.reshape(-1, 4).mean(axis=1))
    model = blocks.model()
    assert model.taps == pytest.approx(means.model().taps, abs=1e-9)
    assert (model.lag_seconds, model.delay.seconds) == (2, 2 * model.delay.lag)
    assert model.delay.seconds == pytest.approx(10, abs=2)  # good to one block


def test_losses_under_decimation_leave_the_gain(rng):
    u, y, _ = plants.simulate(rng, 0.03 * 0.97 ** np.arange(400), 60_000, 30)
    lost, plant = rng.random(60_000) < 0.05, Identifier(Config(max_length=48, decimate=6, bound="sharp"))
    u[lost] = y[lost] = np.nan
    assert plants.kinds(plant.update(u, y)) == ["converged"]
    assert plant.model().gain == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("settings", [{}, {"noise": "white"}, {"decimate": 3}, {"start": "zero"}])
def test_the_rules_for_a_whole_record_count_the_rows_that_a_stream_fits(settings, rng):
    u, y, _ = plants.simulate(rng, [0, 1, 0.5], 3000, 20)
    for signal in (u, y):
        for start in rng.integers(3000, size=12):
            signal[start : start + rng.integers(1, 25)] = np.nan
    plant = Identifier(config := Config(max_length=10, on_change="off", **settings))
    plant.update(u, y)
    reach = lags_behind(np.flatnonzero(np.isfinite(u)), np.flatnonzero(np.isfinite(y)), config, config.decimate)
    assert np.sum(reach >= 10) == plant.status().rows
