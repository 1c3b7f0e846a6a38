"""Measured plants."""

import pytest

from benchmarks import loads, records
from lagwatch import Identifier, fit_process
from lagwatch_service.readers import ReadOptions
from tests.measured import measured

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("known", records.PLANTS, ids=lambda known: f"{known.file}-{known.y}")
def test_a_usable_record_is_right_and_no_other_is_trusted(known):
    measured(f"plants/{known.file}")
    found = records.model_of(known)
    assert records.is_right(found, known) if known.gain else not found.trusted


@pytest.mark.parametrize("share", [0.3, 0.4, 0.5])
@pytest.mark.parametrize("known", [one for one in records.PLANTS if "oven" in one.file], ids=lambda known: known.file)
def test_an_ovens_first_stairs_are_not_put_down_to_a_drift(known, share):
    measured(f"plants/{known.file}")
    signals, _ = records.plant_signals(known)
    found = fit_process(*(signals[name][: int(share * len(signals[name]))] for name in "uy"))
    assert (found.drift, found.gain) == (0, pytest.approx(known.gain, abs=2 * found.gain_std))
    assert not found.trusted or records.is_right(found, known)


@pytest.mark.parametrize("known", records.PLANTS, ids=lambda known: f"{known.file}-{known.y}")
def test_a_streamed_record_ends_as_its_file_does(known):
    measured(f"plants/{known.file}")
    plant, events = records.streamed(known)
    announced = [event.process for event in events if event.type == "converged"]
    if known.gain:
        assert records.is_right(plant.status().process, known)
        assert not announced or announced[-1].gain == pytest.approx(known.gain, rel=0.2)
    else:
        assert not announced


def plant_named(name):
    measured(f"plants/{name}")
    known = next(one for one in records.PLANTS if one.file == name)
    return known, *records.plant_signals(known)


def test_one_count_of_the_cooling_box_is_not_put_down_to_a_blip_of_u():
    known, signals, period = plant_named("box_pid.csv")
    found = fit_process(signals["u"][:560], signals["y"][:560], period)
    assert found.grade == "none" or records.is_right(found, known)


def test_the_jolt_before_the_arm_swings_is_not_announced():
    known, signals, period = plant_named("aero_step.csv")
    plant = Identifier({"method": "process", "sample_period": 2 * period})
    (event,) = plant.update(signals["u"][::2], signals["y"][::2])
    assert records.is_right(event.process, known)


def test_a_streamed_loop_that_shows_only_its_controller_is_left_with_no_model():
    signals, _ = records.read(measured("peltier_pid.csv"), ReadOptions(u="Control", y="Temperature", t="none"))
    plant = Identifier({"method": "process"})
    assert (plant.update(**signals), plant.status().answer) == ([], None)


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
