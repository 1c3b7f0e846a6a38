"""The main findings of docs/paper.md, on a few of the benchmark's own trials."""

import numpy as np
import pytest

from benchmarks import paper
from benchmarks.rivals import Record
from lagwatch.runtime.linalg import one_thread


def trials(trial, count, *arguments):
    with one_thread():
        runs = [trial(np.random.default_rng(seed), *arguments) for seed in range(count)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


def test_the_benchmark_scores_the_taps_that_the_engine_gives():
    u, y, _, _ = paper.simulate(np.random.default_rng(0), paper.SYSTEMS["II"][0], 15, 300)
    plant = paper.identifier(None)
    plant.update(u, y)
    model, record = plant.model(), Record(u, y, paper.LAGS)
    taps = record.taps(model.d, model.m)
    assert model.taps == pytest.approx(taps[: len(model.taps)], abs=1e-8)
    assert record.rss[model.d, model.m] == pytest.approx(np.sum((y - record.rows @ taps) ** 2))


def test_system_two_has_its_delay_found_at_0_db():
    runs = trials(paper.compare, 5, paper.SYSTEMS["II"][0], 0)
    assert set(runs["d lag"]) == {11}
    assert runs["d RE"].max() == 11
    assert runs["m BIC"].mean() < runs["m RE"].mean() <= runs["m AIC"].mean()
    assert runs["error RE"].mean() < runs["error true"].mean()


def test_system_one_hides_its_first_taps_at_20_db():
    runs = trials(paper.compare, 4, paper.SYSTEMS["I"][0], 20)
    assert 12 < runs["d RE"].mean() < runs["d lag"].mean() < 26
    assert set(runs["d ARX"]) <= {36, 37}


@pytest.mark.parametrize("system", paper.SYSTEMS)
def test_the_search_is_algorithm_one_with_validation(system):
    runs = trials(paper.variance_run, 2, system, 15)
    assert runs["agrees"].all()
    assert runs["searched holds"].all()
    assert runs["estimated holds"].all()


def test_system_one_stops_near_the_papers_370_only_with_the_variance_searched():
    searched, estimated = (trials(paper.stop_run, 5, way, 0.01) for way in ("searched", "estimated"))
    assert np.median(searched["event"]) == pytest.approx(370, rel=0.3)
    assert np.median(estimated["event"]) > 700
    for runs in (searched, estimated):
        assert (runs["bare"] <= runs["event"]).all()
        assert (runs["event error"] < 1).all()
