import numpy as np
import pytest

from lagwatch_service.simulation import loops


def test_a_process_answers_after_its_dead_time_and_settles_at_its_gain():
    y = loops.Process(2.0, 10, dead_time=3).respond(np.ones(200))
    assert not y[:4].any()
    assert y[13] == pytest.approx(2 * (1 - np.exp(-1)))
    assert y[-1] == pytest.approx(2)


@pytest.mark.parametrize("late", [False, True])
def test_a_resting_loop_obeys_its_controller(late):
    controller = loops.Controller(kp=1.5, ti=20, late=late)
    process = loops.Process(2.0, 20, dead_time=3)
    u, y = loops.in_automatic(np.random.default_rng(0), process, 500, setpoint_moves=False, controller=controller)
    u, y = (u[1:], y[:-1]) if late else (u, y)
    assert np.ptp(np.diff(u) + 1.5 * (np.diff(y) + y[1:] / 20)) < 1e-9


def test_random_loops_are_stable():
    for rng in map(np.random.default_rng, range(30)):
        process = loops.random_process(rng, 5, 50)
        _, y = loops.in_automatic(rng, process, 3000, setpoint_moves=True)
        assert 0.3 < y.std() < 3
