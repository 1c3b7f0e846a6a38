"""What `lagwatch identify` says of the process model."""

import re
import subprocess
import sys

import numpy as np
import pytest

from lagwatch import Process, Tuning, fit_process
from lagwatch.process.results import Actuator, Controller, Feedforward, Load
from lagwatch_service.cli.process_wording import Faceplate, process_lines
from lagwatch_service.simulation import loops

PLANT = loops.Process(2, 20, 0, 5)


def steps(seed, count=900, hold=90):
    return loops.steps(np.random.default_rng(seed), count, hold)


def measure(*causes, seed=0):
    """y for pairs of a plant and its input, from rest."""
    y = sum(plant.respond(values - values[0]) for plant, values in causes)
    return y + 0.02 * np.random.default_rng(seed).normal(size=len(y))


U = np.repeat([0.0, 1.0, 0.0], [40, 200, 200])
Y = measure((PLANT, U))


@pytest.mark.slow
def test_a_step_test_gets_one_answer_and_never_loads_numba(table):
    path = table(t=2 * np.arange(len(U)), u=U, y=Y)
    script = "import sys; from lagwatch_service.cli.app import run; run(sys.argv[1:]); print('numba' in sys.modules)"
    lines = subprocess.check_output([sys.executable, "-c", script, "identify", path], text=True).splitlines()
    assert (lines[0].startswith("The gain is 2"), lines[-1]) == (True, "False")
    assert not any("taps" in line or "Warning" in line for line in lines)


@pytest.mark.slow
def test_taps_that_have_no_answer_are_folded_away_until_asked_for(lagwatch, table):
    u = steps(1, 380, 5)
    path = table(u=u, y=measure((loops.Process(8, 60, 0, 5), u)))
    folded, unfolded = (lagwatch("identify", path, *flags).out for flags in ([], ["--method", "taps"]))
    assert ("--method taps shows them" in folded, "not converged" in folded) == (True, False)
    assert (unfolded.splitlines()[0], "not converged" in unfolded) == (folded.splitlines()[0], True)


@pytest.mark.slow
def test_taps_that_alone_answer_come_first(lagwatch, table):
    u = np.random.default_rng(0).normal(size=1500)
    path = table(u=u, y=np.convolve(u, np.eye(40)[5] - np.eye(40)[21] + np.eye(40)[39])[:1500] + 0.02 * u[::-1])
    assert "the delay is 5 taps, by the taps" in lagwatch("identify", path).out.splitlines()[0]
    assert next(iter(lagwatch("identify", path, "--json").json)) == "model"


def test_stacked_runs_are_fitted_each_from_its_own_offset(lagwatch, table):
    runs = [(np.repeat([level, level + 1.0], [20, 130]), 30.0 * level**2) for level in range(3)]
    y = np.concatenate([measure((PLANT, u), seed=int(offset)) + offset for u, offset in runs])
    path = table(test=np.repeat(list("abc"), 150), t=np.tile(np.arange(150), 3), u=np.hstack([u for u, _ in runs]), y=y)
    out = lagwatch("identify", path).out
    assert float(re.match(r"The gain is ([\d.]+)", out)[1]) == pytest.approx(2, rel=0.03)
    assert ("3 of 3 used" in out, "3 runs of one plant" in out) == (True, True)


def process_of(lagwatch, path, *flags):
    return Process(**lagwatch("identify", path, "--json", "--max-length", 2, "--decimate", 1, *flags).json["process"])


@pytest.mark.slow
def test_a_column_that_would_give_an_answer_is_named_and_then_gives_it(lagwatch, table):
    u, wind = steps(1), steps(2, hold=60)
    y = measure((PLANT, u), (loops.Process(-8, 35, 0, 12), wind))
    path = table(u=u, y=y, **{"wind speed": wind, "idle": steps(3)})
    alone = process_of(lagwatch, path)
    assert (alone.grade, alone.warnings[0].code) == ("none", "other_input")
    assert re.search(r"Add (.*), ", alone.warnings[0].detail)[1] == "--load 'wind speed'"
    both = process_of(lagwatch, path, "--load", "wind speed", "--load", "idle")
    assert (both.trusted, both.gain, both.loads[0].gain) == (
        True,
        pytest.approx(2, rel=0.05),
        pytest.approx(-8, rel=0.05),
    )
    assert [(load.name, load.used) for load in both.loads] == [("wind speed", True), ("idle", False)]


@pytest.mark.slow
def test_an_input_that_follows_u_takes_the_trust_away(lagwatch, table):
    u = steps(1, 1500, 60)
    steam = 0.5 * u + 0.05 * steps(2, 1500, 30)
    y = measure((PLANT, u), (loops.Process(-2, 20, 0, 5), steam))
    assert (lone := fit_process(u, y)).grade != "none"
    assert lone.gain == pytest.approx(1, rel=0.1)
    found = process_of(lagwatch, table(u=u, y=y, steam=steam))
    assert (found.grade, found.tuning, found.warnings[0].code) == ("none", None, "other_input")


@pytest.mark.slow
def test_further_answers_to_u_and_copies_of_y_are_no_inputs(lagwatch, table):
    rng, u = np.random.default_rng(0), steps(1)
    position = u + 0.1 * loops.wander(rng, 900, 30)
    y = measure((PLANT, position))
    spare = {"position": position, "volts": 5 * u, "fahrenheit": 1.8 * y + 32, "error": steps(4) - y}
    spare["jacket"] = measure((loops.Process(1, 8), position), seed=1)
    assert process_of(lagwatch, table(u=u, y=y, **spare)) == process_of(lagwatch, table(u=u, y=y))


def test_another_file_is_scored(lagwatch, table):
    path, u = table(t=np.arange(len(U)), u=U, y=Y), steps(1)
    for gain, fit in ((2, 1.0), (4, 0.75)):  # half of y is then unexplained, which is a quarter of its variance
        other = table("other.csv", t=np.arange(900), u=u, y=measure((loops.Process(gain, 20, 0, 5), u)) + 70)
        shown = re.search(r"([\d.]+)% on other.csv", lagwatch("identify", path, "--validate", other).out)
        assert float(shown[1]) / 100 == pytest.approx(fit, abs=0.02)
    slower = table("slow.csv", t=5 * np.arange(len(U)), u=U, y=Y)
    assert "slow.csv: its samples are 5 s apart" in lagwatch("identify", path, "--validate", slower).error


def test_a_tuning_of_the_form_and_pace_asked_for(lagwatch, table):
    path = table(u=U, y=Y)
    flags = ["--tune", "pid", "--closed-loop-time", 30, "--y-span", 400, "--method", "process"]
    tuning = lagwatch("identify", path, "--json", *flags).json["tuning"]
    expected = fit_process(U, Y).tune("PID", 30)
    assert (Tuning(**tuning), tuning["entered"]["gain"]) == (expected, pytest.approx(4 * expected.kp))
    assert "--closed-loop-time must be" in lagwatch("identify", path, "--closed-loop-time", 0.01).error
    assert "--u-span takes a number above 0" in lagwatch("identify", path, "--u-span", 0).error


def test_settings_in_each_form_that_a_controller_takes():
    entered = Faceplate(u_span=20, y_span=250).settings(Controller(kp=-0.4, ti=30, td=6, max_sensitivity=None), "s")
    assert entered.pop("action") == "direct"
    times = {"ti": 30, "td": 6, "ti_minutes": 0.5, "td_minutes": 0.1, "repeats_a_minute": 2}
    assert entered == pytest.approx({"gain": 5, "band_percent": 20, "ki": 1 / 6, "kd": 30} | times)


def test_each_finding_has_its_line_and_no_figure_an_exponent():
    found = fit_process(U, 40 * Y, 60)
    ahead = Feedforward(gain=0.5, lead=1200, lag=300, delay=0)
    changes = {
        "grade": "approximate",
        "trusted": False,
        "tuning": None,
        "cautious_tuning": found.tuning,
        "drift": 1234.5,
        "validation": 0.9,
        "actuator": Actuator(high=80, slack=2),
        "controller": Controller(kp=0.3, ti=None, td=0, max_sensitivity=None),
        "loads": [
            Load(name="wind", used=True, grade="trusted", gain=-1, feedforward=ahead),
            Load(name="x", used=False),
        ],
    }
    text = "\n".join(process_lines(found.model_copy(update=changes)))
    for words in (
        "cautious Kp",
        "y moves by 1,230 with no cause",
        "90.0% on a part that was held out",
        "u acts only below 80; u loses 2 to slack",
        "in use   Kp 0.3, no integral action; unstable on this model",
        "feedforward: gain 0.5, lead 1,200 s, lag 300 s, delay 0 s",
        "x: not used",
    ):
        assert words in text
    assert re.search(r"as a band, \d,\d\d0%", text)
    assert "e+" not in text
