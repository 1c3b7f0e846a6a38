"""Measured plants."""

import pytest

from benchmarks import loads, records
from lagwatch import fit_process
from tests.measured import measured

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("known", records.PLANTS, ids=lambda known: f"{known.file}-{known.y}")
def test_a_usable_record_is_right_and_no_other_is_trusted(known):
    measured(f"plants/{known.file}")
    found = records.model_of(known)
    assert records.is_right(found, known) if known.gain else not found.trusted


def test_the_winding_is_predicted_as_well_as_by_state_space_models():
    measured("inputs/winding.csv")
    u, y, others = records.columns("winding.csv")
    assert loads.held_out(y, loads.by_lagwatch(u, y, others, 1500), 1500) >= 80


def test_the_heater_beside_another_is_read_from_rest():
    measured("inputs/two_heaters.csv")
    u, y, others = records.columns("two_heaters.csv")
    found = fit_process(u, y, loads=others)
    assert (found.grade != "none", found.gain) == (True, pytest.approx(0.58, rel=0.15))


def test_the_house_whose_free_fits_are_far_off_is_not_trusted():
    measured("inputs/house.csv")
    u, y, others = records.columns("house.csv")
    assert not fit_process(u, y, loads=others).trusted
