"""A sensor that only obeys `next_move`."""

import numpy as np
import pytest

from lagwatch import Identifier
from lagwatch_service.simulation.histories import ObedientSensor, is_right, response_time
from lagwatch_service.simulation.loops import Process

PLANT = Process(2.0, 40, 0, 10)


def obeyed(process, *, integrates=False, **probe):
    """The identifier once its test is done, and all that the sensor read."""
    sensor = ObedientSensor(np.random.default_rng(0), process, integrates=integrates)
    plant, read, move = Identifier({"method": "process", "probe": {"low": 46, "high": 55, **probe}}), [], None
    while not (move and move.done):
        sensor.u = move.u if move else sensor.u
        read.append(sensor.read(1))
        plant.update(*read[-1])
        move = plant.status().next_move
    return plant, *np.hstack(read)


@pytest.mark.slow
@pytest.mark.parametrize("process", [PLANT, Process(-0.3, 500, 150, 300)], ids=["quick", "slow"])
def test_it_ends_on_a_right_model_with_u_back_where_it_began(process):
    plant, u, _ = obeyed(process)
    status = plant.status()
    assert is_right(status.process, process)
    assert (status.converged_at, status.next_move.u) == (len(u), 50)
    assert len(u) < 10 * response_time(process)
    assert 46 <= u.min() < u.max() == 55


@pytest.mark.slow
def test_a_level_is_turned_round_within_its_limits_and_batches_change_no_advice():
    plant, u, y = obeyed(PLANT, integrates=True, y_limits=(60, 100))
    assert plant.status().state == "converged"
    assert is_right(plant.status().process, PLANT, integrates=True)
    assert 46 <= u.min() < 50 < u.max() <= 55
    assert 60 < y.min() < y.max() < 100
    at_once = Identifier(plant.config)
    at_once.update(u, y)
    assert at_once.to_bytes() == plant.to_bytes()


def test_it_stops_at_the_sample_at_which_y_leaves_its_limits():
    plant, _, y = obeyed(Process(2.0, 10, 0, 60), y_limits=(77, 83))
    status = plant.status()
    assert y[:-1].max() <= 83 < y[-1]
    assert (status.next_move.u, status.answer) == (50, None)
    assert "y left its limits" in status.summary


def test_it_asks_for_nothing_before_it_knows_u_and_never_for_more_than_the_limits():
    plant = Identifier({"method": "process", "probe": {"low": 10, "high": 20}})
    plant.update([np.nan], [1.0])
    assert plant.status().next_move is None
    plant.update([35.0], [1.0])
    assert (plant.status().next_move.u, plant.status().next_move.done) == (20, False)


def test_it_ends_when_the_sensor_falls_silent():
    plant = Identifier({"method": "process", "probe": {"low": 10, "high": 20}})
    plant.update([12.0] * 40, [1.0] * 40)
    assert plant.status().next_move.u == 20
    plant.skip(10_000)
    assert (plant.status().next_move.u, plant.status().next_move.done) == (12, True)
