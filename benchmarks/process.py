"""How often the process model is right, how honest its errors are, and how often it is wrongly trusted."""

import time
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from lagwatch import Process, Tuning, fit_process
from lagwatch_service.simulation import awkward, loops, spoilers, trials

from . import records
from .common import main, percent, repeat, table
from .records import span_of

Kind = Callable[[Generator], trials.Trial]


def is_right(found: Process, truth: trials.Truth) -> bool:
    """The gain within 5%, the dead time within a tenth of the lags, and the dead time and the lags together within 10%.

    An integrator may have no lag, so its time scale stands in for that.
    """
    lags = found.denominator[0] ** 0.5 if found.resonance else sum(found.time_constants)
    whole = truth.dead_time + truth.lags
    return bool(
        found.integrating == truth.integrating
        and abs(found.gain / truth.gain - 1) <= 0.05
        and abs(found.dead_time - truth.dead_time) <= 0.1 * (truth.time_scale or truth.lags)
        and abs(found.dead_time + lags - whole) <= max(0.1 * whole, 1)
    )


def sensitivity(tuning: Tuning, numerator: Any, denominator: Any, dead_time: float) -> float:
    """The maximum sensitivity of a true plant under a tuning, with half a sample for the hold. Infinite if unstable."""
    s = 1j * np.geomspace(1e-7, np.pi, 6000)
    plant = np.polyval(numerator, s) / np.polyval(denominator, s) * np.exp(-s * (dead_time + 0.5))
    distance = 1 + plant * tuning.kp * (1 + 1 / (tuning.ti * s) + tuning.td * s)
    integrators = 1 + (not denominator[-1])
    phase = np.unwrap(np.angle(distance * 1j**integrators)) - integrators * np.pi / 2
    return float(np.max(1 / np.abs(distance))) if abs(phase[-1]) < np.pi and tuning.kp * numerator[-1] > 0 else np.inf


def judged(rng: Generator, kind: Kind) -> tuple[bool, ...]:
    """Whether one record's model is trusted, also right, covered by two errors, safely tuned, and called nonlinear."""
    trial = kind(rng)
    found, truth = fit_process(trial.u, trial.y), trial.truth
    assert truth is not None
    covered = abs(found.gain - truth.gain) <= 2 * found.gain_std
    tuning = found.tuning or found.cautious_tuning
    holds = tuning is None or sensitivity(tuning, truth.numerator, truth.denominator, truth.dead_time) < 2.2
    bent = any(warning.code == "nonlinear" for warning in found.warnings)
    return found.trusted, found.trusted and is_right(found, truth), covered, holds, bent


def answers(runs: int = 200) -> None:
    """Records that show their plant."""
    rows = ((kind.__name__, *map(percent, np.array(repeat(judged, runs, kind)).T)) for kind in trials.ANSWERABLE)
    header = ["Record", "Trusted", "Trusted and right", "Gain within two errors", "Tuning under 2.2", "Nonlinear"]
    table(f"{runs} records a row", header, rows)


def graded(rng: Generator, kind: Kind) -> tuple[bool, bool]:
    """Whether one record's model is trusted, and whether it has either grade."""
    trial = kind(rng)
    found = fit_process(trial.u, trial.y)
    return found.trusted, found.grade != "none"


def refusals(runs: int = 300) -> None:
    """Records that don't."""
    rows = ((kind.__name__, *map(percent, np.array(repeat(graded, runs, kind)).T)) for kind in trials.UNANSWERABLE)
    table(f"{runs} records a row", ["Record", "Trusted", "Either grade"], rows)


class Outcome(NamedTuple):
    """How the fit of a plant that is not of its forms came out."""

    grade: str
    right: bool
    """It has a grade, with the gain within 15% and the span within 25%."""
    far_off: bool
    """The gain is over 20% off."""
    covered: bool
    holds: bool
    """The tuning keeps the sensitivity under 2.5 where the plant is steepest."""


def outcome(trial: awkward.AwkwardTrial, found: Process) -> Outcome:
    """Set a result beside the truth."""
    plant, tuning = trial.plant, found.tuning or found.cautious_tuning
    off = np.inf if found.integrating else abs(found.gain / trial.gain - 1)
    lags = found.denominator[1] if found.resonance else 0.0
    right = found.grade != "none" and off <= 0.15 and abs((span_of(found) + lags) / plant.span - 1) <= 0.25
    steepest = plant.numerator * trial.steepest
    holds = tuning is not None and sensitivity(tuning, steepest, plant.denominator, plant.dead_time) < 2.5
    return Outcome(found.grade, right, off > 0.2, off * abs(trial.gain) <= 2 * found.gain_std, holds)


def awkward_trial(rng: Generator, kind: Callable[[Generator], awkward.AwkwardPlant], controlled: bool) -> Outcome:
    """One such plant."""
    trial = awkward.tested(rng, kind(rng), controlled)
    return outcome(trial, fit_process(trial.u, trial.y))


def other_forms(runs: int = 200) -> None:
    """Plants that are not of the model's forms."""

    def row(name: str, found: list[Outcome]) -> list[str]:
        trusted, rough = ([each for each in found if each.grade == grade] for grade in ("trusted", "approximate"))
        shares = [
            [each.grade == "trusted" for each in found],
            [each.right for each in found],
            [each.grade == "trusted" and each.far_off for each in found],
            *([each.covered for each in graded] for graded in (trusted, rough)),
            [each.holds for each in trusted + rough],
        ]
        return [name, *(percent(flags) if flags else "-" for flags in shares)]

    def rows() -> Iterator[list[str]]:
        every: list[Outcome] = []
        for kind, controlled in product(awkward.KINDS, (False, True)):
            every += (found := repeat(awkward_trial, runs, kind, controlled))
            yield row(f"{kind.__name__}, {'under control' if controlled else 'open'}", found)
        yield row("all", every)

    header = ["Plant", "Trusted", "Right", "Trusted and far off", "Covered: trusted", "Approximate", "Tuning holds"]
    table(f"{runs} records a row", header, rows())


def spoilt(rng: Generator, spoil: Callable[..., None]) -> tuple[bool, bool]:
    """Whether a spoilt record's model is trusted, and whether it is then over 20% off."""
    trial = trials.open_steps(rng)
    spoil(rng, trial.u, trial.y)
    found: Any = fit_process(trial.u, trial.y)
    return found.trusted, found.trusted and abs(found.gain / trial.truth.gain - 1) > 0.2  # type: ignore[union-attr]


def faults(runs: int = 50) -> None:
    """Open-loop steps with a fault of the logger or an upset."""
    rows = ((each.__name__, *map(percent, np.array(repeat(spoilt, runs, each)).T)) for each in spoilers.SPOILERS)
    table(f"{runs} records a row", ["Fault", "Trusted", "Trusted, and the gain over 20% off"], rows)


def measured() -> None:
    """Measured plants."""

    def row(known: records.Known) -> list[Any]:
        found = records.model_of(known)
        verdict = "right" if records.is_right(found, known) else "WRONG" if found.trusted else "not trusted"
        figures = (
            [found.gain, known.gain or "-", span_of(found), known.span or "-"] if found.grade != "none" else ["-"] * 4
        )
        reasons = ", ".join(warning.code for warning in found.warnings if warning.blocking)
        return [known.file, found.grade, *figures, reasons, verdict]

    table("Measured", ["Record", "Grade", "Gain", "Known", "Span", "Known", "Limits", ""], map(row, records.PLANTS))


def speed() -> None:
    """One fit of 100,000 samples."""
    rng, rows = np.random.default_rng(0), []
    fit_process(*loops.in_manual(rng, loops.Process(1, 20), 500))
    for lag in (5, 100, 3000):
        u, y = loops.in_manual(rng, loops.Process(2, lag, lag / 4, lag // 2), 100_000)
        start = time.thread_time()
        fit_process(u, y)
        rows.append((lag, time.thread_time() - start))
    table("100,000 samples", ["Lag, in samples", "Seconds"], rows)


if __name__ == "__main__":
    main(__doc__, measured, answers, other_forms, refusals, faults, speed)
