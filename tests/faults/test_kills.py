"""`kill -9` under load. `python -m benchmarks.faults` does the same a hundred times."""

import pytest

from harness.feeds import SAMPLES, Bound, Paired, Watched
from harness.load import Load, kill_service, kill_store, kill_worker, strike
from harness.traffic import Remote, plant


@pytest.mark.slow
def test_every_session_ends_where_an_unbroken_run_does(start_service):
    service = start_service("--workers", 2)
    with Load(service.url, senders=3, kinds=(Paired, Bound, Watched)) as load:
        strike(service, load, [kill_store, kill_worker, kill_service, kill_store])
    assert load.faults() == []
    assert load.counts["retries"] > 0
    assert "Traceback" not in service.log


@pytest.mark.slow
def test_one_sample_too_many_would_be_noticed(service):
    with Load(service.url, senders=1) as load:
        load.carry_on(1)
    name, (u, _) = load.sessions[0].name, plant(SAMPLES, load.sessions[0].seed)
    Remote(service, name, None).send([0], [u[-5:-2] @ [-0.3, 0.5, 0.8]])  # a likely one, which is no outlier
    assert load.faults() == [(name, "status"), (name, "model")]
