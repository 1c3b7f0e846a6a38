"""Which episodes count as a change of plant."""

import numpy as np
import pytest

from lagwatch.process.episodes.agreement import APPROXIMATE, TRUSTED, KeptEpisode, OwnFit, sort_out


def episode(place, gain, is_open=True, rank=TRUSTED):
    """A step on a stair of its own, whose lag goes with its gain, so that no one episode shows a change."""
    values = np.repeat([[place, 0.0], [place + 1, gain]], 100, axis=0)
    own = OwnFit(rank, gain, 0.01 * gain, 5, 20 * gain, is_integrating=False, slope=0.05, fit=0.99)
    first = 200 * place
    return KeptEpisode(values, first, 1, "input", "auto", None, first + 100, 1, is_open, is_steady=True, own=own)


@pytest.mark.parametrize(
    ("pair", "between", "is_change"),
    [
        ({}, {}, False),
        ({}, {"rank": APPROXIMATE}, True),
        ({}, {"is_open": False}, True),
        ({"is_open": False}, {}, True),
    ],
    ids=["all in manual", "a rough step between", "a setpoint move between", "the two under control"],
)
def test_two_that_agree_are_a_change_unless_a_trusted_step_in_manual_parts_them(pair, between, is_change):
    known = [episode(0, 1.0), episode(1, 1.0)]
    one, other = episode(2, 0.4, **pair), episode(4, 0.4, **pair)
    found = sort_out([*known, one, episode(3, 2.0, **between), other])
    assert found == (([one, other], known) if is_change else (known, []))
