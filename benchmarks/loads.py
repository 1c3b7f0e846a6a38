"""The process model with measured loads: how often it is right, what feedforward gains, and how it predicts."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from lagwatch import Process, fit_process
from lagwatch_service.simulation import loaded, loops

from .common import main, percent, repeat, table
from .records import INPUTS, columns


def fitted(trial: loaded.LoadedTrial) -> Process:
    """The model of a trial."""
    return fit_process(trial.u, trial.y, setpoint=trial.setpoint, loads=trial.loads)


def judged(rng: Generator, follows: float, controlled: bool) -> tuple[bool, ...]:
    """Whether a model is trusted; also right in all three gains, with the idle load dropped; or over 20% off."""
    trial = loaded.with_loads(rng, follows, controlled)
    found = fitted(trial)
    gains = {load.name: load.gain for load in found.loads if load.used}
    off = abs(found.gain / trial.plant.gain - 1)
    right = gains.keys() == trial.effects.keys() and off <= 0.1
    right = right and all(abs(gains[name] / effect.gain - 1) <= 0.1 for name, effect in trial.effects.items())
    return found.trusted, found.trusted and right, found.trusted and off > 0.2, found.grade != "none" and off <= 0.15


def rates(runs: int = 200) -> None:
    """Two loads that outweigh u, and one that does nothing."""
    kinds = {"open loop": (0.0, False), "u partly follows a load": (0.7, False), "under control": (0.0, True)}
    kinds["u is 99% like a load"] = (0.99, False)
    rows = ((name, *map(percent, np.array(repeat(judged, runs, *kind)).T)) for name, kind in kinds.items())
    header = ["Record", "Trusted", "Trusted, all right", "Trusted, over 20% off", "Either grade, within 15%"]
    table(f"{runs} records a row", header, rows)


def left_by_feedforward(trial: loaded.LoadedTrial, found: Process) -> Iterator[float | None]:
    """For each load that acts, the share of the summed error after its step that is left under the advised tuning."""
    tuning = found.tuning or found.cautious_tuning
    for load in found.loads:
        if tuning is None or load.name not in trial.effects:
            continue
        if (advice := load.feedforward) is None:
            yield None
            continue
        count = int(30 * (trial.plant.lag + trial.plant.dead_time))
        since = np.arange(count) + 0.5 - advice.delay
        u = (
            advice.gain
            * (since > 0)
            * (1 + (advice.lead / advice.lag - 1) * np.exp(-np.maximum(since, 0) / advice.lag))
        )
        upset, law = trial.effects[load.name].respond(np.ones(count)), loops.Controller(tuning.kp, tuning.ti)
        alone, helped = (
            np.abs(loops.close_loop(trial.plant, law, np.zeros(count), each)[1]).sum()
            for each in (upset, upset + trial.plant.respond(u))
        )
        yield float(helped / alone)


def feedforward_trial(rng: Generator) -> list[float | None]:
    """One plant's."""
    trial = loaded.with_loads(rng)
    return list(left_by_feedforward(trial, fitted(trial)))


def feedforward(runs: int = 100) -> None:
    """The advice, on the true plant."""
    every = [share for shares in repeat(feedforward_trial, runs) for share in shares]
    left = np.array([share for share in every if share is not None])
    row = [len(every), len(left), percent(left <= 0.5), float(np.median(left)), float(left.max())]
    table("Feedforward", ["Loads", "Realisable", "Halved", "Median share left", "Most"], [row])


def held_out(y: Any, simulated: Any, cut: int) -> float:
    """100 (1 - |y - simulated| / |y - mean|) after the cut."""
    return float(100 * (1 - np.linalg.norm((y - simulated)[cut:]) / np.linalg.norm(y[cut:] - y[cut:].mean())))


def by_lagwatch(u: Any, y: Any, loads: dict[str, Any], cut: int) -> Any:
    """The whole record, simulated by a model of its first part."""
    return fit_process(u[:cut], y[:cut], loads={name: each[:cut] for name, each in loads.items()}).simulate(u, loads)


def by_sippy(u: Any, y: Any, loads: dict[str, Any], cut: int) -> Any:
    """The same by SIPPY's N4SID of order 3, on signals less their means."""
    from sippy_unipi import functionsetSIM, system_identification

    inputs = np.array([u, *loads.values()])
    inputs, mean = inputs - inputs[:, :cut].mean(axis=1, keepdims=True), y[:cut].mean()
    found = system_identification(y[None, :cut] - mean, inputs[:, :cut], "N4SID", SS_fixed_order=3, SS_D_required=True)
    return functionsetSIM.SS_lsim_process_form(found.A, found.B, found.C, found.D, inputs)[1][0] + mean


def measured() -> None:
    """The free-running fit on the last 40% of each measured record, from a model of the first 60%."""

    def row(name: str) -> Iterator[Any]:
        u, y, loads = columns(name)
        yield from (name, fit_process(u, y, loads=loads).grade)
        for method in (by_lagwatch, by_sippy):
            start, cut = time.process_time(), int(0.6 * len(y))
            yield held_out(y, method(u, y, loads, cut), cut)
            yield time.process_time() - start

    by_sippy(*columns("winding.csv"), 500)  # it imports slowly
    table(
        "Held out", ["Record", "Grade", "Lagwatch", "Seconds", "SIPPY", "Seconds"], (list(row(name)) for name in INPUTS)
    )


def speed() -> None:
    """Eight loads, of which six act."""
    rows = []
    for count in (2000, 10_000, 100_000):
        rng = np.random.default_rng(0)
        u, *others = (loops.steps(rng, count, 150) for _ in range(9))
        y = loops.Process(2, 100, 0, 20).respond(u) + 0.05 * rng.normal(size=count)
        y += sum(
            loops.Process(1, 50 + 30 * index, 0, 10 * index).respond(load) for index, load in enumerate(others[:6])
        )
        start = time.process_time()
        found = fit_process(u, y, loads={f"load {index}": load for index, load in enumerate(others)})
        rows.append(
            (count, time.process_time() - start, found.grade, found.gain, sum(load.used for load in found.loads))
        )
    table("Eight loads", ["Samples", "Seconds", "Grade", "Gain (2)", "Loads used (6)"], rows)


if __name__ == "__main__":
    main(__doc__, rates, feedforward, measured, speed)
