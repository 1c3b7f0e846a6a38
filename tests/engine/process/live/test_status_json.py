"""The quick status of an identifier with no taps is the status."""

import json

import pytest

from harness.traffic import step_test
from lagwatch import Identifier


@pytest.mark.parametrize("more", [{}, {"probe": {"low": 0, "high": 100}}])
def test_it_keeps_up_with_each_fit(more):
    plant, (u, y), summaries = Identifier({"method": "process"} | more), step_test(900), set()
    for at in range(0, 930, 30):
        assert json.loads(plant.status_json()) == plant.status().model_dump(mode="json")
        summaries.add(plant.status().summary)
        plant.update(u[at : at + 30], y[at : at + 30])
    assert plant.status().state == "converged"
    assert len(summaries) > 2
