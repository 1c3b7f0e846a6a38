"""Pandas Series with stamps, and results in a notebook."""

import subprocess
import sys
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from lagwatch import Config, Identifier, SampleError, fit_process
from lagwatch_service.files.process_fit import plot_of_batch
from lagwatch_service.readers import ReadOptions, read_file, regularize
from lagwatch_service.simulation import loops


def step_test(jitter=0.0):
    """A gain of 2, a dead time of 24 s and a lag of 90 s, logged every 3 s."""
    rng, u = np.random.default_rng(0), np.repeat([40.0, 50, 35, 45], 200)
    y = loops.Process(2, 30, 0, 8).respond(u - 40) + 0.05 * rng.normal(size=800)
    seconds = (3 * (np.arange(800) + jitter * rng.uniform(-1, 1, 800))).round(3)
    return pd.DataFrame({"u": u, "y": y}, pd.Timestamp("2026-05-04 10:00") + pd.to_timedelta(seconds, unit="s"))


def without_rows(frame):
    """The rows between each step and its answer are lost."""
    return frame.drop(frame.index[[row + late for row in (200, 400, 600) for late in range(1, 8)]])


INDEXES = {
    "dates": lambda index: index,
    "zoned": lambda index: index.tz_localize("Asia/Tokyo"),
    "durations": lambda index: index - index[0],
    "text": lambda index: index.astype(str),
    "seconds": lambda index: index.as_unit("s"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_missing_rows_do_not_shorten_the_dead_time(kind):
    frame = without_rows(step_test())
    frame.index = INDEXES[kind](frame.index)
    found = fit_process(frame.u, frame.y)
    assert (found.trusted, found.unit, found.sample_period) == (True, "s", pytest.approx(3))
    assert found.dead_time == pytest.approx(24, abs=3)
    assert found.warnings[-1].code == "rows_placed"
    assert "3 gaps, with 21 samples missing" in found.warnings[-1].detail


@pytest.mark.parametrize("jitter", [0, 0.1, 0.45])
def test_a_frame_gives_the_answer_of_its_rows_as_a_file(jitter):
    frame = without_rows(step_test(jitter))
    batch, period = regularize(read_file(frame.to_csv(index_label="time").encode(), ReadOptions()))
    filed, framed = plot_of_batch(Config(sample_period=period), batch).process, fit_process(frame.u, frame.y)
    assert framed.trusted
    for name in ("gain", "dead_time", "time_constants", "sample_period"):
        assert framed[name] == pytest.approx(filed[name], rel=1e-4)


def test_signals_on_their_own_clocks_are_joined():
    frame = step_test()
    found = fit_process(frame.u[frame.u.diff() != 0], frame.y)
    assert (found.gain, found.dead_time) == (pytest.approx(2, rel=0.02), pytest.approx(24, abs=3))


@pytest.mark.parametrize("period", [pd.Timedelta("3s"), timedelta(seconds=3), np.timedelta64(3000, "ms")])
def test_a_period_may_be_a_duration(period):
    frame = step_test()
    assert fit_process(frame.u.to_numpy(), frame.y.to_numpy(), period).sample_period == 3
    assert Config(sample_period=period).sample_period == 3


def test_stamps_that_turn_back_are_refused_with_the_cure():
    twice = pd.concat([step_test(), step_test() + 5])
    with pytest.raises(SampleError, match=r"turns back.*sort_index"):
        fit_process(twice.u, twice.y)
    assert fit_process(twice.u, twice.y, runs=np.repeat([1, 2], 800)).gain == pytest.approx(2, rel=0.02)


def test_a_result_simulates_and_scores_on_the_stamps():
    frame = without_rows(step_test())
    found = fit_process(frame.u, frame.y)
    simulated = found.simulate(frame.u)
    assert simulated.index.equals(frame.index)
    assert (simulated - frame.y).std() < 0.07
    assert found.score(frame.u, frame.y) > 0.999
    with pytest.raises(SampleError, match=r"are 6.* s apart"):
        found.score(frame.u[::2], frame.y[::2])


@pytest.mark.parametrize("rows_a_call", [1, 100, 1000])
def test_an_identifier_takes_missing_rows_as_missing_samples(rows_a_call):
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 600)
    y = lfilter([0, 0, 1, 0.5], 1, u) + 0.05 * rng.normal(size=600)
    whole = pd.DataFrame({"u": u, "y": y}, pd.date_range("2026-05-04", periods=600, freq="2s"))
    lost = whole.index[[100, 101, 250, 251, 252, 400]]
    stamped, plain = (Identifier({"max_length": 8, "sample_period": 2}) for _ in range(2))
    for first in range(0, 594, rows_a_call):
        stamped.update(*(whole.drop(lost)[name].iloc[first : first + rows_a_call] for name in "uy"))
        stamped = Identifier.from_bytes(stamped.to_bytes())
    whole.loc[lost] = np.nan
    plain.update(whole.u.to_numpy(), whole.y.to_numpy())
    assert (stamped.samples, stamped.missing) == (600, 6)
    assert stamped.model().taps == pytest.approx(plain.model().taps)
    assert "2 samples (4 s)" in stamped.model()._repr_html_()
    assert "Converged at sample" in stamped.status()._repr_html_()


def test_a_name_stays_text_in_a_notebook():
    frame = step_test()
    shown = fit_process(frame.u, frame.y, loads={"<b>wind": np.random.default_rng(1).normal(size=800)})._repr_html_()
    assert "&lt;b&gt;wind" in shown
    assert "<b>" not in shown


@pytest.mark.slow
def test_pandas_stays_optional():
    code = "import sys, lagwatch; lagwatch.fit_process([0, 1] * 50, [0, 1] * 50); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
