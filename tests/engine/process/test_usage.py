"""What a result can do."""

import json
import sys

import control
import numpy as np
import pytest

from lagwatch import Process, SampleError, StatusWarning, fit_process
from tests.engine.process.records import held, through

U = held([30, 50, 20, 45, 25], 200)


def logged(u, rng, gain=0.7):
    return 42 + through(u, [40, 10], gain, 12) + 0.05 * rng.normal(size=len(u))


@pytest.fixture(scope="module")
def found():
    return fit_process(U, logged(U, np.random.default_rng(0)), 2)


def test_simulate_begins_at_rest_at_the_first_input(found):
    u = held([60, 10], [50, 300])
    assert found.simulate(u) == pytest.approx(42 + 0.7 * 30 + through(u, [40, 10], 0.7, 12), abs=0.2)


def test_score_allows_another_offset_and_start_but_not_another_gain(found, rng):
    u = held([10, 35, 5, 25], 150)
    y = logged(u, rng)
    assert found.score(u[170:], y[170:] + 100) > 0.999
    assert found.score(u, logged(u, rng, gain=1.4)) == pytest.approx(0.75, abs=0.02)
    with pytest.raises(SampleError, match="never moves"):
        found.score(u, np.ones(600))


def test_validation_is_on_data_that_was_not_fitted(found, rng):
    assert found.validation > 0.999
    y = logged(U, rng)
    y[700:] += 1.5 * np.sin(np.arange(300) / 10)
    disturbed = fit_process(U, y)
    assert disturbed.validation == pytest.approx(1 - 1.5**2 / 2 * 0.9 / y[667:].var(), abs=0.03)
    assert fit_process(U[:400], y[:400]).validation is None


def test_tune_gives_either_form_at_any_pace(found):
    assert found.tune() == found.tuning
    slow = found.tune("PI", closed_loop_time=200)
    assert (slow.kp, slow.ti, slow.td, slow.closed_loop_time) == pytest.approx((90 / (0.7 * 235), 90, 0, 200), rel=0.03)
    pid = found.tune("PID")
    assert (pid.td > 10, pid.kp > found.tuning.kp, pid.max_sensitivity <= 1.75) == (True, True, True)
    assert (slow.overshoot < 0.01 < found.tuning.overshoot, slow.settling_time > pid.settling_time) == (True, True)


@pytest.mark.parametrize("arguments", [("P",), ("PI", 0), ("PI", 1), ("PI", np.nan), ("PI", True)])
def test_tune_refuses_what_it_cannot_serve(found, arguments):
    with pytest.raises(ValueError, match="must be"):
        found.tune(*arguments)


def test_a_result_with_no_grade_simulates_but_does_not_tune():
    refused = fit_process(np.ones(50), np.arange(50.0))
    assert refused.simulate([1, 2]).tolist() == [0, 0]
    with pytest.raises(ValueError, match="u never moves"):
        refused.tune()


def test_to_control_is_the_same_plant_in_seconds(found, monkeypatch):
    steps = control.step_response(found.to_control(), 2.0 * np.arange(300)).outputs
    assert steps == pytest.approx(through(held([0, 1], [1, 300]), [40, 10], 0.7, 12)[1:], abs=0.005)
    assert len(found.to_control(pade=2).poles()) == 4
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="pip install control"):
        found.to_control()


def test_a_result_that_came_as_json_is_equal_and_as_able(found):
    again = Process.model_validate_json(found.model_dump_json())
    assert (again, again.tune("PID"), again.simulate(U).tolist()) == (
        found,
        found.tune("PID"),
        found.simulate(U).tolist(),
    )
    with pytest.raises(ValueError, match="doesn't hold its record"):
        again.plot()


def test_a_result_of_an_earlier_release_gets_its_grade(found):
    later = {"grade", "cautious_tuning", "drift", "actuator", "integrators", "episodes", "loads", "sample_period"}
    earlier = {name: value for name, value in json.loads(found.model_dump_json()).items() if name not in later}
    assert (Process(**earlier).grade, Process(**earlier | {"trusted": False}).grade) == ("trusted", "none")


def test_a_doubt_and_a_refusal_withdraw_what_they_should(found):
    warning = StatusWarning(code="other_input", blocking=True, detail="Steam <b>moves</b> y too. Name it.")
    doubted, refused = found.with_doubt(warning), found.with_refusal(warning)
    assert (doubted.grade, doubted.trusted, doubted.tuning, doubted.warnings) == ("approximate", False, None, [warning])
    assert 0 < doubted.cautious_tuning.kp <= found.tuning.kp
    assert (refused.grade, refused.trusted, refused.tuning, refused.cautious_tuning) == ("none", False, None, None)
    assert "&lt;b&gt;moves" in refused._repr_html_()


def test_a_notebook_shows_the_sentence_the_table_and_the_plot(found):
    assert found.summary in found._repr_html_()
    assert "<th>tuning</th>" in found._repr_html_()
    y, model, u = found.plot().data
    assert (list(u.y), u.x[-1]) == (U.tolist(), 1998)
    assert model.y == pytest.approx(y.y, abs=0.25)
