"""Changes, outliers, forgetting and modes."""

import re
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants

from .common import main, percent, repeat, table


def _change_run(rng: Generator, shift: int, gain: float, noise: str) -> tuple[float, bool]:
    taps, delay = plants.random_plant(rng)
    before, after, at = np.r_[0, taps], gain * np.r_[np.zeros(1 + shift), taps], int(rng.integers(1500, 3000))
    u = plants.make_input(rng, "white", at + 3000)
    y = np.r_[lfilter(before, 1, u)[:at], lfilter(after, 1, u)[at:]] + 0.1 * plants.make_noise(rng, noise, len(u))
    plant = Identifier()
    events = plant.update(u, y)
    if plants.kinds(events) != ["converged", "changed", "converged"]:
        return np.inf, False
    model = plant.model()
    error = np.sum((model.taps - np.r_[after, np.zeros(128)][:128]) ** 2)
    return events[1].sample - at, model.delay.lag == delay + 1 + shift and error < 0.01 * gain**2


def changes() -> None:
    """How soon a change is seen, and whether the next run finds the new plant."""
    moves = {"delay + 1": (1, 1.0), "delay - 1": (-1, 1.0), "gain + 30%": (0, 1.3), "gain - 30%": (0, 0.7)}
    rows = []
    for noise in plants.NOISES:
        for name, move in moves.items():
            late, found = np.array(repeat(_change_run, 100, *move, noise)).T
            rows.append((name, noise, np.median(late), late.max(), percent((late > 0) & (late <= 100)), percent(found)))
    header = ["Change", "Noise", "Median samples to `changed`", "Most", "Within 100", "New plant found"]
    table("Random plants at 20 dB, white input, 100 runs a row", header, rows)


def _steady_run(rng: Generator, input: str, noise: str, settings: dict[str, Any]) -> tuple[int, int]:
    u, y, _ = plants.simulate(rng, plants.random_plant(rng)[0], 1_000_000, 20, input=input, noise=noise)
    plant = Identifier(Config(**settings))
    return plants.kinds(plant.update(u, y)).count("changed"), plant.status().outliers


def false_alarms() -> None:
    """Alarms on a plant that doesn't change."""
    cases: list[tuple[str, str, dict[str, Any]]] = [("white", "white", {}), ("white", "ar", {}), ("steps", "ar", {})]
    cases += [("white", "ar", {"noise": "white"}), ("lowpass", "white", {"forgetting": 0.999})]
    rows = ((*case[:2], case[2] or "default", *np.sum(repeat(_steady_run, 2, *case), axis=0)) for case in cases)
    table(
        "Two runs of a million samples a row, at 20 dB", ["Input", "Noise", "Settings", "`changed`", "Outliers"], rows
    )


def _slow_run(rng: Generator, pole: float) -> bool:
    u, y, _ = plants.simulate(rng, pole ** np.arange(4000), 4000, 25, lead=4000)
    return "changed" in plants.kinds(Identifier().update(u, y))


def slow_plants() -> None:
    """Alarms on a plant that doesn't change, but outlasts the lags."""
    rows = ((str(pole), percent(repeat(_slow_run, 200, pole))) for pole in (0.98, 0.99, 0.995, 0.999))
    table("4,000 samples of white input at 25 dB, 200 runs a row", ["Pole", "Runs with a `changed`"], rows)


def _damping_run(rng: Generator, damping: float) -> tuple[float, int]:
    plant = Identifier(Config(max_length=192, decimate=6, bound="sharp"))
    early = plants.kinds(plant.update(*plants.probed_grid(rng, seconds=3600))).count("changed")
    plant.skip(60)
    start, events = plant.samples, plant.update(*plants.probed_grid(rng, [(0.3, 0.08), (0.7, damping)], seconds=1800))
    return min([(event.sample - start) / 1800 for event in events if event.type == "changed"], default=np.inf), early


def damping() -> None:
    """A mode that loses damping."""
    rows = []
    for ratio in (0.01, 0.02, 0.03):
        minutes, early = np.array(repeat(_damping_run, 20, ratio)).T
        rows.append((f"{ratio:.0%}", percent(minutes < 30), np.median(minutes), int(early.sum())))
    header = ["Damping after", "`changed` within 30 minutes", "Median minutes", "`changed` in the hour before"]
    table("The 0.7 Hz mode's damping falls from 5%, 20 runs a row", header, rows)


def _spike_run(rng: Generator, noise: str, size: float | None) -> tuple[bool, bool, float]:
    u, y, _ = plants.simulate(rng, plants.system_two(), 5000, 20, noise=noise)
    spikes = rng.random(len(y)) < 0.002
    y[spikes] = -9999 if size is None else y[spikes] + size * y.std()
    plant = Identifier()
    events = plants.kinds(plant.update(u, y))
    status = plant.status()
    right = status.state == "converged" and status["estimate"].delay.lag == 11
    return right, "changed" in events, status.outliers / max(1, spikes.sum())


def outliers() -> None:
    """Spikes in y."""
    spikes = {"-9999": None, "twice y's deviation": 2.0}
    rows = (
        (name, noise, *map(percent, np.array(repeat(_spike_run, 100, noise, size)).T))
        for name, size in spikes.items()
        for noise in plants.NOISES
    )
    header = ["Spike", "Noise", "Converged with delay 11", "Any `changed`", "Spikes counted"]
    table("System II at 20 dB, 0.2% of y spiked, 100 runs a row", header, rows)


def _forgetting_run(rng: Generator, forgetting: float, bound: Any) -> tuple[bool, float]:
    taps = plants.random_plant(rng)[0]
    u, y, _ = plants.simulate(rng, taps, 6000, 20)
    plant = Identifier(Config(forgetting=forgetting, bound=bound))
    plant.update(u, y)
    model, truth = plant.model(), np.r_[taps, np.zeros(128)][:128]
    inside = (np.abs(model.taps - truth) <= 1.96 * np.array(model.std))[model.d : model.m]
    return np.sum((model.taps - truth) ** 2) <= plant.status()["estimate"].error_bound, inside.mean()


def forgetting() -> None:
    """Whether the bounds stay honest under forgetting."""
    cases = [(factor, bound) for factor in (0.995, 0.999) for bound in ("standard", "sharp")]
    rows = ((str(case[0]), case[1], *map(percent, np.array(repeat(_forgetting_run, 100, *case)).T)) for case in cases)
    header = ["`forgetting`", "Bound", "True error within `error_bound`", "Taps covered"]
    table("Random plants after 6,000 samples at 20 dB, 100 runs a row", header, rows)


def _wind_up_run(rng: Generator, amplitude: float) -> tuple[bool, bool, bool, float]:
    taps, idle = plants.system_two(), 1_000_000
    u = np.r_[amplitude * np.sin(0.2 * np.arange(idle)), plants.make_input(rng, "white", 3000)]
    y = lfilter(taps, 1, u) + 0.02 * rng.normal(size=len(u)) * (u != 0)
    plant = Identifier(Config(forgetting=0.999))
    early = "converged" in plants.kinds(plant.update(u[:idle], y[:idle]))
    plant.update(u[idle:], y[idle:])
    status, model = plant.status(), plant.model()
    finite = not re.search(r"\b(nan|inf)\b", repr((status, model)))
    error = np.sum((model.taps - taps[:128]) ** 2) / (taps @ taps)
    return early, finite, status.state == "converged" and model.delay.lag == 11, error


def wind_up() -> None:
    """Whether a long poor input spoils a session that forgets."""
    rows = []
    for name, amplitude in {"zeros": 0.0, "one sine": 1.0}.items():
        *flags, errors = np.array(repeat(_wind_up_run, 4, amplitude)).T
        rows.append((name, *map(percent, flags), errors.max() / 0.01))
    header = ["Poor input", "Converged on it", "All finite", "Then converged, delay 11", "Worst tap error / epsilon"]
    table("System II, `forgetting` 0.999: a million poor samples, then 3,000 good ones, 4 runs a row", header, rows)


def _grid_run(rng: Generator) -> list[list[float]]:
    plant = Identifier(Config(max_length=192, decimate=6, sample_period=1 / 30))
    plant.update(*plants.probed_grid(rng))
    return [list(mode.model_dump().values()) for mode in plant.model().modes]


def _calm_run(rng: Generator) -> bool:
    taps = np.r_[np.zeros(rng.integers(20)), 1.0, np.zeros(200)]
    for pole in rng.uniform(0.3, 0.88, rng.integers(1, 4)):
        taps = lfilter([1], [1, -pole], taps)
    u, y, _ = plants.simulate(
        rng, taps, 3000, rng.uniform(10, 50), input=rng.choice(plants.INPUTS), noise=rng.choice(plants.NOISES)
    )
    plant = Identifier()
    plant.update(u, y)
    return bool(plant.model().modes)


def modes() -> None:
    """Two grid modes, and none where nothing rings."""
    runs, truth = repeat(_grid_run, 200), np.array(plants.GRID_MODES)
    two = np.array([run for run in runs if len(run) == 2])
    close = np.all(np.abs(two[:, :, :2] - truth) <= 0.01, axis=(1, 2)).sum()
    rows = [
        (f"{hertz} Hz, {damping:.0%}", *(f"{x:.4f}" for part in (0, 1) for x in _summary(two[:, mode], part)))
        for mode, (hertz, damping) in enumerate(truth)
    ]
    header = ["Mode", "Mean Hz", "Spread", "Stated error", "Mean damping", "Spread", "Stated error"]
    table(f"Exactly two modes, within 0.01 Hz and one point, in {close} of {len(runs)} runs", header, rows)
    table("Plants of one to three real poles", ["Runs", "Any mode reported"], [(300, percent(repeat(_calm_run, 300)))])


def _summary(found: Any, part: int) -> tuple[float, float, float]:
    return found[:, part].mean(), found[:, part].std(), found[:, 2 + part].mean()


if __name__ == "__main__":
    main(__doc__, changes, false_alarms, slow_plants, damping, outliers, forgetting, wind_up, modes)
