"""Control loops, the search for a block size, and the faults of loggers."""

import time
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import histories, loops, plants

from .common import main, percent, repeat, table


def _rest_run(rng: Generator, settings: dict[str, Any]) -> tuple[bool, bool]:
    process = loops.random_process(rng, *((20, 600) if rng.random() < 0.7 else (2, 20)))
    u, y = loops.in_automatic(rng, process, int(max(4000, 20 * process.lag)), setpoint_moves=False)
    plant = Identifier(Config(**settings))
    return "converged" in plants.kinds(plant.update(u, y)), "controller_seen" in plants.codes(plant)


def at_rest(runs: int = 1000) -> None:
    """Loops whose setpoint rests must not converge."""
    cases: list[dict[str, Any]] = [{}, {"max_length": 32}, {"decimate": 8}, {"decimate": "auto"}]
    rows = ((case or "default", *map(percent, np.array(repeat(_rest_run, runs, case)).T)) for case in cases)
    table(
        f"{runs:,} loops at rest, with lags of 2 to 600 samples", ["Settings", "Converged", "`controller_seen`"], rows
    )


def _upset_run(rng: Generator, decimate: int | str) -> tuple[bool, bool]:
    log, plant = histories.history(rng, length=200), Identifier({"decimate": decimate})
    gains = []
    for first in range(0, len(log.u), 50):
        if "converged" in plants.kinds(plant.update(log.u[first : first + 50], log.y[first : first + 50])):
            gains.append(plant.status().gain)
    return bool(gains), any(abs(gain / log.process.gain - 1) > 0.2 for gain in gains if gain is not None)


def upsets(runs: int = 200) -> None:
    """A loop's history: load upsets, setpoint moves, a bump in manual and a shutdown, each of which can end a run."""
    rows = ((size, *map(percent, np.array(repeat(_upset_run, runs, size)).T)) for size in (1, "auto"))
    table(f"{runs} histories a row", ["`decimate`", "Ever converged", "Ever with the gain over 20% off"], rows)


def _prompt_run(rng: Generator, loop: Any) -> tuple[bool, bool]:
    plant = Identifier(Config(max_length=32, loop=loop, after_converged="stop"))
    events = plant.update(*plants.prompt_plant(rng, 4000))
    return "converged" in plants.kinds(events), "controller_seen" in plants.codes(plant)


def prompt(runs: int = 1000) -> None:
    """Plants that really answer at lag 0 must still converge."""
    rows = ((loop, *map(percent, np.array(repeat(_prompt_run, runs, loop)).T)) for loop in ("auto", "open"))
    table(f"{runs:,} plants that answer at lag 0, 4,000 samples", ["`loop`", "Converged", "`controller_seen`"], rows)


def _auto_run(rng: Generator, closed: bool) -> tuple[float, float]:
    process = loops.random_process(rng)
    count = int(100 * process.lag)
    u, y = (
        loops.in_automatic(rng, process, count, setpoint_moves=True) if closed else loops.in_manual(rng, process, count)
    )
    plant = Identifier(Config(decimate="auto", after_converged="stop"))
    plant.update(u, y)
    stop = plant.status().converged_at
    return (abs(plant.model().gain / process.gain - 1), stop / process.lag) if stop else (np.nan, np.nan)


def auto(runs: int = 1000) -> None:
    """The gain at `converged`, with no setting but "auto"."""
    rows = []
    for name, closed in {"open loop": False, "setpoint moves": True}.items():
        error, lags = np.array(repeat(_auto_run, runs, closed)).T
        rows.append((name, percent(error >= 0), percent(error <= 0.1), percent(error > 0.2), np.nanmedian(lags)))
    header = ["Record", "Converged", "Gain within 10%", "Gain over 20% off", "Median time to converge, in lags"]
    table(f"{runs:,} plants a row, with lags of 20 to 600 samples, logged for 100 lags", header, rows)


def _spoil(rng: Generator, fault: str, u: Any, y: Any) -> None:
    at = int(rng.integers(5, len(u) - 1500))
    if fault.startswith("frozen"):
        stretch = slice(at + 50, at + 50 + rng.integers(30, 401))
        for signal in (y,) if fault == "frozen y" else (u, y):
            signal[stretch] = signal[stretch.start - 1]
        return
    value = rng.choice([-9999, -999, 9999, 32767, -1e20])
    spoilt = {"sentinel in u": [u], "sentinel in y": [y]}.get(fault, [u, y])
    if fault == "sentinel after a rest":
        at, spoilt = 500 + int(rng.integers(6)), spoilt[rng.integers(2) :]
    for signal in spoilt:
        signal[at] = value


def _fault_run(rng: Generator, fault: str) -> tuple[bool, bool]:
    taps = plants.random_plant(rng, 20)[0]
    u = plants.make_input(rng, rng.choice(plants.INPUTS), 4000)
    if fault == "sentinel after a rest":
        u[:500] = 0
    y = lfilter(taps, 1, u)
    y += y.std() * 10 ** (-rng.uniform(25, 40) / 20) * plants.make_noise(rng, rng.choice(plants.NOISES), len(u))
    outcomes = []
    for _ in range(2):
        plant = Identifier(Config(max_length=64))
        outcomes.append((plants.kinds(plant.update(u, y)), plant.model().delay.lag))
        _spoil(rng, fault, u, y)
    return outcomes[0] == outcomes[1], plant.status().outliers + plant.status().frozen > 0


def logging_faults(runs: int = 500) -> None:
    """One fault of a logger should change nothing."""
    faults = ["sentinel in u", "sentinel in y", "sentinel in both", "sentinel after a rest", "frozen y", "frozen pair"]
    rows = ((fault, *map(percent, np.array(repeat(_fault_run, runs, fault)).T)) for fault in faults)
    table(f"Random plants, 4,000 samples, {runs} runs a row", ["Fault", "Same events and delay", "Counted"], rows)


def _bend_run(rng: Generator, clip: float) -> bool:
    u = plants.make_input(rng, rng.choice(["lowpass", "steps"]), 3000)
    y = lfilter(plants.random_plant(rng, 20)[0], 1, np.clip(u, -clip, clip))
    y += y.std() * 10 ** (-rng.uniform(25, 40) / 20) * plants.make_noise(rng, rng.choice(plants.NOISES), len(u))
    plant = Identifier(Config(max_length=64))
    plant.update(u, y)
    return "nonlinear" in plants.codes(plant)


def _linear_loop_run(rng: Generator, decimate: int | str) -> bool:
    u, y = loops.in_automatic(rng, loops.random_process(rng, 5, 200), 6000, setpoint_moves=True)
    plant = Identifier({"decimate": decimate})
    for first in range(0, len(u), 200):
        plant.update(u[first : first + 200], y[first : first + 200])
        if "nonlinear" in plants.codes(plant):
            return True
    return False


def saturation(runs: int = 500) -> None:
    """How often `nonlinear` is raised."""
    rows = ((clip, percent(repeat(_bend_run, runs, clip))) for clip in (1.0, 1.5, np.inf))
    table(f"Random plants, 3,000 samples, {runs} runs a row", ["u clipped at, in deviations", "`nonlinear`"], rows)
    rows = ((size, percent(repeat(_linear_loop_run, runs // 5, size))) for size in (1, "auto"))
    table(f"Linear loops with setpoint moves, {runs // 5} runs a row", ["`decimate`", "Ever `nonlinear`"], rows)


def auto_cost() -> None:
    """Time and memory against a block size of 1."""
    rng, rows = np.random.default_rng(0), []
    records = {
        "a fast plant": plants.simulate(rng, plants.system_two(), 30_000, 20)[:2],
        "a lag of 300": loops.in_manual(rng, loops.Process(2, 300, 0, 100), 30_000),
        "a loop at rest": loops.in_automatic(rng, loops.Process(2, 60, 0, 20), 30_000, setpoint_moves=False),
        "unrelated signals": rng.normal(size=(2, 30_000)),
    }
    for name, (u, y) in records.items():
        pair, spent = [Identifier(), Identifier(Config(decimate="auto"))], np.zeros(2)
        for part in np.array_split(np.arange(len(u)), 30):
            for index, plant in enumerate(pair):
                start = time.thread_time()
                plant.update(u[part], y[part])
                spent[index] += time.thread_time() - start
        rows.append((name, spent[1] / spent[0], pair[1].nbytes / pair[0].nbytes))
    table('"auto" against a block size of 1, over 30,000 samples', ["Record", "Time", "Memory"], rows)


if __name__ == "__main__":
    main(__doc__, at_rest, upsets, prompt, auto, auto_cost, logging_faults, saturation)
