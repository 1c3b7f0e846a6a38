"""How often a long log, a streamed step test and a guided test give the right model, and what a resting loop costs.

`LAGWATCH_RUNS=0.25` runs a quarter of each count.
"""

import os
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from lagwatch import Event, Identifier, Process, fit_process
from lagwatch.record import Record
from lagwatch_service.simulation import awkward, histories, loops, troubles
from lagwatch_service.simulation.histories import is_far_off, is_right, response_time

from . import records
from .common import main, percent, repeat, table
from .process import outcome

LIVE = {"method": "process"}


def share(runs: int) -> int:
    """So many runs, or the share of them that the environment asks for."""
    return max(round(runs * float(os.environ.get("LAGWATCH_RUNS", "1"))), 1)


def first(events: list[Event], kind: str) -> Event | None:
    """The first event of a type."""
    return next((event for event in events if event.type == kind), None)


def is_false(found: Process | None, truth: loops.Process) -> bool:
    """Trusted, with the gain over 20% off."""
    return found is not None and found.trusted and is_far_off(found, truth)


def as_file(rng: Generator, logged: bool) -> tuple[bool, ...]:
    """Whether a history's fit is right, false and said to have changed, and has the controller within 10%."""
    log = histories.history(rng)
    found = fit_process(log.u, log.y, setpoint=log.setpoint if logged else None)
    law, true = found.controller, log.controller
    has_law = law is not None and law.ti is not None and max(abs(law.kp / true.kp - 1), abs(law.ti / true.ti - 1)) < 0.1
    has_changed = any(warning.code == "plant_changed" for warning in found.warnings)
    return is_right(found, log.process), is_false(found, log.process), has_changed, has_law


def streamed(rng: Generator, logged: bool) -> tuple[bool, ...]:
    """Whether a history's last model is right, its first `converged` false, and whether `changed` was raised."""
    log, plant = histories.history(rng), Identifier(LIVE)
    events = plant.update(log.u, log.y, log.setpoint if logged else None)
    converged = first(events, "converged")
    wrong = converged is not None and is_false(converged.process, log.process)
    return is_right(plant.status().process, log.process), wrong, bool(first(events, "changed")), bool(converged)


def weeks() -> None:
    """Histories with six moves, twelve load steps and a shutdown."""
    for title, trial, last in (("as a file", as_file, "kp and ti within 10%"), ("streamed", streamed, "Converged")):
        rows = (
            (name, share(200), *map(percent, zip(*repeat(trial, share(200), logged), strict=True)))
            for name, logged in (("logged", True), ("not logged", False))
        )
        table(f"Histories, {title}", ("Setpoint", "Runs", "Right", "Trusted and wrong", "Changed", last), rows)


def at_rest(rng: Generator) -> tuple[bool, int]:
    """Whether a loop with no moves converges, and its fits. Half are PI loops with load steps, and half of any kind."""
    plant = Identifier(LIVE)
    if rng.integers(2):
        log = histories.history(rng, moves=0, length=300)
        events = plant.update(log.u, log.y, log.setpoint if rng.integers(2) else None)
    else:
        events = plant.update(*loops.in_automatic(rng, loops.random_process(rng, 5, 100), 8000, setpoint_moves=False))
    return bool(events), plant.fits


def resting() -> None:
    """Loops that only answer loads."""
    converged, fits = zip(*repeat(at_rest, share(500)), strict=True)
    table("Loops at rest", ("Runs", "Converged", "Fits each"), [(len(fits), percent(converged), float(np.mean(fits)))])


def stepped(rng: Generator) -> tuple[bool, bool, float, int]:
    """Whether one step gives a right `converged`, or a false one, after how many response times and fits."""
    process, plant = loops.random_process(rng), Identifier(LIVE)
    u, y, step = histories.step_test(rng, process)
    if (event := first(plant.update(u, y), "converged")) is None:
        return False, False, np.inf, plant.fits
    delay = (event.sample - step) / response_time(process)
    return is_right(event.process, process), is_false(event.process, process), delay, plant.fits


def led(rng: Generator, is_level: bool) -> tuple[bool, bool, float, int]:
    """The same for a guided test, whose time counts from its first sample. For a level, false also means unsafe."""
    process = loops.random_process(rng)
    room = rng.uniform(10, 30) * abs(process.gain)
    limits = {"y_limits": (80 - room, 80 + room)} if is_level else {}
    sensor = histories.ObedientSensor(rng, process, integrates=is_level)
    plant = Identifier(LIVE | {"probe": {"low": 46, "high": 54, **limits}})
    is_safe, status = True, plant.status()
    while not (status.next_move and status.next_move.done):
        sensor.u = status.next_move.u if status.next_move else sensor.u
        u, y = sensor.read(4)
        plant.update(u, y)
        status = plant.status()
        is_out = is_level and bool(np.abs(y - 80).max() > room)
        is_safe &= 46 <= sensor.u <= 54 and not (is_out and not (status.next_move and status.next_move.done))
    found = status.process if status.state == "converged" else None
    wrong = found is not None and is_far_off(found, process, integrates=is_level)
    return (
        is_right(found, process, integrates=is_level),
        wrong or not is_safe,
        plant.samples / response_time(process),
        plant.fits,
    )


def tests() -> None:
    """Plants with lags of 20 to 600 samples."""

    def row(name: str, trial: Any, runs: int, *arguments: Any) -> tuple[Any, ...]:
        right, wrong, delays, fits = zip(*repeat(trial, share(runs), *arguments), strict=True)
        return name, len(fits), percent(right), percent(wrong), float(np.median(delays)), float(np.mean(fits))

    kinds = ("One step", stepped, 200), ("Guided", led, 200, False), ("Guided, a level", led, 100, True)
    header = "Test", "Runs", "Converged and right", "Wrong", "Median response times", "Fits each"
    table("Streamed tests", header, (row(*kind) for kind in kinds))


def doubled(rng: Generator, logged: bool) -> tuple[bool, bool] | None:
    """Whether `changed` comes before the third move after the gain doubles, and whether a later `converged` is false.

    None unless two moves follow the doubling, and the session had converged before.
    """
    log = histories.history(rng, moves=8, length=400, doubles_at=0.5)
    later = [move for move in log.moves if 2 * move > len(log.u)]
    if not 2 <= len(later) <= len(log.moves) - 2:
        return None
    events = Identifier(LIVE).update(log.u, log.y, log.setpoint if logged else None)
    if not events or events[0].sample > later[0]:
        return None
    changed, anew = first(events, "changed"), first(events[1:], "converged")
    is_seen = changed is not None and later[0] < changed.sample <= [*later, len(log.u)][2]
    return is_seen, anew is not None and is_false(anew.process, replace(log.process, gain=2 * log.process.gain))


def changes() -> None:
    """Histories in which the gain doubles."""

    def row(name: str, logged: bool) -> tuple[Any, ...]:
        found = [one for one in repeat(doubled, share(100), logged) if one is not None]
        return name, len(found), *map(percent, zip(*found, strict=True))

    rows = (row(*kind) for kind in (("logged", True), ("not logged", False)))
    table("A doubled gain", ("Setpoint", "Runs", "Changed within two episodes", "Then converged falsely"), rows)


def other_form(rng: Generator, kind: int, controlled: bool) -> tuple[bool, ...]:
    """Whether a test of several moves converges, ends right, ends trusted and far off, and changes more than once."""
    trial, plant = awkward.tested(rng, awkward.KINDS[kind](rng), controlled), Identifier(LIVE)
    events, found = plant.update(trial.u, trial.y), plant.status().process
    judged = found and outcome(trial, found)
    is_wrong = bool(judged and judged.grade == "trusted" and judged.far_off)
    return bool(events), bool(judged and judged.right), is_wrong, plant.run > 1, plant.run > 2


def other_forms() -> None:
    """Plants that are not of the model's forms. A first step can't show that, so a later one may raise `changed`."""

    def row(kind: int) -> tuple[Any, ...]:
        found = [one for controlled in (False, True) for one in repeat(other_form, share(25), kind, controlled)]
        return awkward.KINDS[kind].__name__, len(found), *map(percent, zip(*found, strict=True))

    header = "Plant", "Runs", "Converged", "Ends right", "Ends trusted and far off", "Changed", "More than once"
    table("Other forms, streamed", header, map(row, range(len(awkward.KINDS))))


def named(rng: Generator, trouble: troubles.Trouble) -> tuple[bool, ...]:
    """Which warnings a loop is given at any time."""
    log, plant, codes = troubles.troubled(rng, trouble, length=300), Identifier(LIVE), set[str]()
    record = Record.of(log.u, log.y, log.setpoint if rng.integers(2) else None)
    for start in range(0, len(record), 256):
        plant.take(record[start : start + 256])
        codes |= {warning.code for warning in plant.status().warnings}
    return *(
        code in codes for code in ("oscillating", "at_limit", "runaway")
    ), plant.run > 1 or plant.status().state == "converged"


def health() -> None:
    """Half of the loops log their setpoint."""
    rows = (
        (trouble, share(100), *map(percent, zip(*repeat(named, share(100), trouble), strict=True)))
        for trouble in ("none", "tight", "sticking", "limit", "reversed")
    )
    table("Loop health", ("Trouble", "Runs", "oscillating", "at_limit", "runaway", "Converged"), rows)


def measured() -> None:
    """The measured plants, streamed with no setting."""

    def row(known: records.Known) -> list[Any]:
        plant, events = records.streamed(known)
        found, announced = plant.status().process, first(events, "converged")
        figures = [found.grade, found.gain, records.is_right(found, known)] if found else ["none", "-", False]
        return [known.file, known.gain or "-", *figures, announced.process.gain if announced else "-", plant.run]

    header = ["Record", "Known gain", "Grade", "Gain", "Right", "Gain at converged", "Runs"]
    table("Measured plants, streamed", header, map(row, records.PLANTS))


def refits() -> None:
    """The processor time of each fit in a few histories, with the search for episodes that led to it."""
    seconds = []
    for seed in range(4):
        log, plant = histories.history(np.random.default_rng(seed)), Identifier(LIVE)
        record = Record.of(log.u, log.y, log.setpoint)
        for start in range(0, len(record), 16):
            fits, began = plant.fits, time.process_time()
            plant.take(record[start : start + 16])
            if count := plant.fits - fits:
                seconds += [(time.process_time() - began) / count] * count
    table("Refits", ("Fits", "Median seconds", "Most"), [(len(seconds), float(np.median(seconds)), max(seconds))])


def cost() -> None:
    """A resting loop's samples, ten at a time, beside those of warm taps; and a year of samples, one each 30 s."""
    rng = np.random.default_rng(0)
    log, rows = histories.history(rng, moves=0, shutdown=False, process=loops.Process(2, 50, 0, 10)), []
    record = Record.of(log.u, log.y, log.setpoint)
    for method in ("taps", "process"):
        plant = Identifier({"method": method})
        plant.take(record[:6000])
        began = time.process_time()
        for start in range(6000, len(log.u), 10):
            plant.take(record[start : start + 10])
        rows.append((method, (time.process_time() - began) / (len(log.u) - 6000) * 1e6))
    table("A resting loop", ("Method", "CPU µs a sample"), rows)
    log = histories.history(rng, moves=52, length=17_520, process=loops.Process(2, 50, 0, 10))
    plant, record, sizes = Identifier(LIVE), Record.of(log.u, log.y, log.setpoint), []
    for start in range(0, len(log.u), 10_000):
        plant.take(record[start : start + 10_000])
        sizes.append((plant.nbytes / 1000, len(plant.to_bytes()) / 1000))
    row = plant.samples, plant.fits, plant.run, *np.max(sizes, axis=0).tolist()
    table("A year, with a move a week", ("Samples", "Fits", "Runs", "Most kB held", "Most kB saved"), [row])


if __name__ == "__main__":
    main(__doc__, weeks, resting, tests, changes, other_forms, health, measured, refits, cost)
