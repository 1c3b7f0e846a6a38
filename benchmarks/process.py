"""How often the process model is right, how honest its errors are, and how often it is wrongly trusted."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from lagwatch import Process, fit_process
from lagwatch_service.simulation import loops, spoilers, trials

from .common import main, percent, repeat, table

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


def true_sensitivity(found: Process, truth: trials.Truth) -> float:
    """The maximum sensitivity of the true plant under the tuning, with half a sample for the hold."""
    assert found.tuning is not None
    s = 1j * np.geomspace(1e-6, np.pi, 6000)
    plant = np.polyval(truth.numerator, s) / np.polyval(truth.denominator, s) * np.exp(-s * (truth.dead_time + 0.5))
    return float(
        np.max(1 / np.abs(1 + plant * found.tuning.kp * (1 + 1 / (found.tuning.ti * s) + found.tuning.td * s)))
    )


def judged(rng: Generator, kind: Kind) -> tuple[bool, bool, bool, bool]:
    """Whether one record's model is trusted, trusted and right, covered by two errors, and safely tuned."""
    trial = kind(rng)
    found, truth = fit_process(trial.u, trial.y), trial.truth
    assert truth is not None
    covered = abs(found.gain - truth.gain) <= 2 * found.gain_std
    holds = not found.trusted or true_sensitivity(found, truth) < 2.2
    return found.trusted, found.trusted and is_right(found, truth), covered, holds


def answers(runs: int = 200) -> None:
    """Records that show their plant."""
    rows = ((kind.__name__, *map(percent, np.array(repeat(judged, runs, kind)).T)) for kind in trials.ANSWERABLE)
    header = ["Record", "Trusted", "Trusted and right", "Gain within two errors", "Tuning under 2.2"]
    table(f"{runs} records a row", header, rows)


def is_trusted(rng: Generator, kind: Kind) -> bool:
    """Whether one record's model is trusted."""
    trial = kind(rng)
    return fit_process(trial.u, trial.y).trusted


def refusals(runs: int = 300) -> None:
    """Records that don't."""
    rows = ((kind.__name__, percent(repeat(is_trusted, runs, kind))) for kind in trials.UNANSWERABLE)
    table(f"{runs} records a row", ["Record", "Trusted"], rows)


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
    main(__doc__, answers, refusals, faults, speed)
