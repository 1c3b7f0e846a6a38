"""`kill -9` while sessions find and fit their episodes."""

import pytest

from harness.feeds import Stepped
from harness.load import Load, kill_service, kill_worker, strike


@pytest.mark.slow
def test_a_live_process_model_ends_where_an_unbroken_run_does_with_one_converged(start_service):
    service = start_service("--workers", 2)
    with Load(service.url, senders=2, kinds=(Stepped,)) as load:
        strike(service, load, [kill_worker, kill_service])
    assert load.faults() == []
    assert {tuple(event["type"] for event in session.heard) for session in load.sessions} == {("converged",)}
    assert "Traceback" not in service.log
