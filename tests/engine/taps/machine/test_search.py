"""The search for a block size."""

import numpy as np
import pytest

from lagwatch import Config, Identifier
from lagwatch_service.simulation import loops, plants

AUTO = Config(decimate="auto", sample_period=2)
SLOW = loops.Process(gain=-1.5, lag=200, dead_time=90)


@pytest.mark.slow
@pytest.mark.parametrize("closed", [False, True])
def test_slow_plants_converge_on_their_gain(closed, rng):
    errors = []
    for process in (loops.random_process(rng, 20, 300) for _ in range(6)):
        count, plant = int(100 * process.lag), Identifier({"decimate": "auto", "after_converged": "stop"})
        record = loops.in_automatic(rng, process, count, setpoint_moves=True) if closed else None
        if plant.update(*(record or loops.in_manual(rng, process, count))):
            errors.append(abs(plant.model().gain / process.gain - 1))
    assert len(errors) >= 5
    assert max(errors) < 0.1


def test_the_block_is_in_the_status_the_event_and_the_model(rng):
    plant = Identifier(AUTO)
    (event,) = plant.update(*loops.in_manual(rng, SLOW, 12_000))
    block, model = plant.status().block, plant.model()
    assert (event.estimate.block, model.block, model.lag_seconds) == (block, block, 2 * block)
    assert model.delay.seconds == pytest.approx(2 * 91, abs=2 * block)
    assert 4 <= block <= 32


def test_a_fast_plant_gives_what_a_block_of_one_does(rng):
    u, y, _ = plants.simulate(rng, plants.system_two(), 3000, 20)
    auto, fixed = Identifier({"decimate": "auto"}), Identifier()
    assert [event.sample for event in auto.update(u, y)] == [event.sample for event in fixed.update(u, y)]
    assert auto.model() == fixed.model()
    assert auto.nbytes < 2 * fixed.nbytes


def test_the_search_survives_batching_and_restarts(rng):
    u, y = loops.in_manual(rng, SLOW, 9000)
    u[3000:3003] = y[4000:4100] = np.nan
    whole, parts, events = Identifier(AUTO), Identifier(AUTO), []
    for piece in np.split(np.arange(len(u)), np.sort(rng.integers(len(u), size=30))):
        events += parts.update(u[piece], y[piece])
        parts = Identifier.from_bytes(parts.to_bytes())
    assert (events, parts.to_bytes()) == (whole.update(u, y), whole.to_bytes())
    assert plants.kinds(events) == ["converged"]


@pytest.mark.slow
def test_it_works_after_a_long_rest_and_again_after_a_change(rng):
    plant = Identifier({"decimate": "auto", "max_length": 64})
    u = np.r_[np.zeros(200_000), loops.steps(rng, 12_000, 200)]
    assert plants.kinds(plant.update(u, SLOW.respond(u) + 0.02 * rng.normal(size=len(u)))) == ["converged"]
    assert plant.model().gain == pytest.approx(-1.5, rel=0.05)
    events = plant.update(*plants.simulate(rng, [0, 0, 0, 2, 1], 4000, 30)[:2])
    assert (plants.kinds(events), plant.status().block, plant.model().delay.lag) == (["changed", "converged"], 1, 3)


@pytest.mark.slow
@pytest.mark.parametrize("hold", [37, 50])
def test_following_the_advice_on_a_long_dead_time_ends_right(hold, rng):
    u = np.repeat(rng.choice([-1.0, 1.0], 12_000 // hold), hold)
    y, settings = loops.Process(2, 10, 0, 299).respond(u) + 0.03 * rng.normal(size=len(u)), {}
    for _ in range(3):
        plant = Identifier(settings)
        plant.update(u, y)
        settings |= next((one.suggestion for one in plant.status().warnings if one.suggestion), {})
    block = plant.status().block
    assert (plant.status().state, plant.model().delay.lag * block) == ("converged", pytest.approx(300, abs=2 * block))
