"""A plant's responses, against python-control."""

import control
import numpy as np
import pytest

from lagwatch.process.plant import Plant, pair_of_lags

PLANTS = [
    Plant(0.0, (7.0,), gain=-2),
    Plant(3.0, (20.0, 4.0), gain=3, lead=-6),
    Plant(2.25, (600.0, 30.0, 4.0), gain=0.5, lead=85),
    Plant(1.5, pair_of_lags(2.0, 25.0)),
    Plant(0.75, pair_of_lags(10.0, 25.0)),
    Plant(2.5, (), 1, 0.2),
    Plant(1.25, (9.0,), 1, 0.2, lead=3),
    Plant(3.75, (), 2, 0.01),
]


@pytest.mark.parametrize("plant", PLANTS)
def test_the_response_to_a_held_input_is_exact_for_any_dead_time(plant, rng):
    u = rng.normal(size=200)
    fine = control.c2d(control.ss(control.tf(plant.numerator, plant.denominator)), 0.25)
    late = np.concatenate([np.zeros(round(4 * plant.dead_time)), np.repeat(u, 4)])
    expected = control.forced_response(fine, inputs=late).outputs[:800:4]
    assert plant.respond(u) == pytest.approx(expected, abs=1e-7)
    assert plant.step_response(np.arange(200.0)) == pytest.approx(plant.respond(np.ones(200)), abs=1e-7)


@pytest.mark.parametrize("plant", PLANTS)
def test_another_unit_of_time_gives_the_same_plant(plant):
    time = np.linspace(0, 100, 50)
    assert plant.in_units_of(4).step_response(time / 4) == pytest.approx(plant.step_response(time))


def test_a_lag_of_a_million_samples_beside_short_ones_keeps_its_digits():
    plant, count = Plant(0.0, (1e6, 3e4, 10.0), lead=2e5), 2_000_000
    assert plant.respond(np.ones(count))[-1] == pytest.approx(plant.step_response(np.array([count - 1.0]))[0], rel=1e-8)
