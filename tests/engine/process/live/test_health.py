"""A loop that oscillates, sits at a limit or runs away is called so, and no other is."""

import re

import numpy as np
import pytest

from lagwatch import Identifier
from lagwatch_service.simulation.loops import Process
from lagwatch_service.simulation.troubles import troubled

PLANT = Process(2.0, 20, 5, 8)


def warned(*signals, **settings):
    plant = Identifier({"method": "process", **settings})
    assert plant.update(*signals) == []
    assert not any(warning.blocking for warning in plant.status().warnings)
    return {warning.code: warning.detail for warning in plant.status().warnings}


@pytest.mark.slow
@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize(
    ("trouble", "codes"),
    [
        ("none", []),
        ("tight", ["oscillating"]),
        ("sticking", ["oscillating"]),
        ("limit", ["at_limit"]),
        ("reversed", ["runaway", "at_limit"]),
    ],
)
def test_each_trouble_is_named(trouble, codes, logged):
    log = troubled(np.random.default_rng(0), trouble, PLANT)
    assert list(warned(log.u, log.y, log.setpoint if logged else None)) == codes


def swinging(period, count):
    y = 0.7 * np.sin(2 * np.pi * np.arange(count) / period) + 0.05 * np.random.default_rng(0).normal(size=count)
    return 50 - 3 * y, 80 + y


@pytest.mark.parametrize("period", [5.5, 60, 900])
def test_an_oscillation_has_its_period_and_its_size_at_any_scale(period):
    detail = warned(*swinging(period, round(20 * period) + 300), sample_period=2)["oscillating"]
    seconds, size = re.search(r"period of ([\d.,]+) s and an amplitude of ([\d.]+)\.", detail).groups()
    assert (float(seconds.replace(",", "")), float(size)) == pytest.approx((2 * period, 0.7), rel=0.1)


@pytest.mark.slow
def test_a_warning_goes_when_its_trouble_does():
    calm = troubled(np.random.default_rng(0), "none", PLANT)
    for before in (swinging(30, 1000), troubled(np.random.default_rng(0), "reversed", PLANT)[:2]):
        assert warned(*before)
        assert not warned(np.append(before[0], calm.u), np.append(before[1], calm.y))


@pytest.mark.slow
def test_a_test_signal_is_no_oscillation_though_a_coarse_ring_blurs_its_steps():
    u = np.repeat(np.tile([-1.0, 1.0], 50), 81)
    plant = Identifier({"method": "process"})
    plant.update(u, PLANT.respond(u) + 0.02 * np.random.default_rng(0).normal(size=len(u)))
    assert (plant.status().warnings, plant.status().process.gain) == ([], pytest.approx(2, rel=0.02))


def test_a_loop_in_manual_is_neither_at_a_limit_nor_hunting():
    y = swinging(30, 1000)[1]
    assert list(warned(np.full(1000, 100.0), y, 80.0, False)) == ["at_limit", "oscillating"]
    assert not warned(np.full(1000, 100.0), y, 80.0, True)


def test_a_level_that_its_valve_can_no_longer_hold_runs_away():
    y = 80 + 0.02 * np.arange(1500) + 0.05 * np.random.default_rng(0).normal(size=1500)
    assert list(warned(np.full(1500, 100.0), y, 80.0)) == ["runaway", "at_limit"]


@pytest.mark.slow
def test_a_swell_that_ends_with_u_at_no_limit_stops_being_a_runaway():
    u = np.append(
        np.exp(np.arange(-200, 0) / 30), 1 + np.sin(np.arange(2500) / 150) + 0.3 * np.sin(np.arange(2500) / 23)
    )
    plant, codes = Identifier({"method": "process", "loop": "open"}), []
    for u_part, y_part in zip(np.split(u, 27), np.split(PLANT.respond(u), 27), strict=True):
        plant.update(u_part, y_part)
        codes.append([warning.code for warning in plant.status().warnings])
    assert (["runaway"] in codes, codes[-1]) == (True, [])
