"""How often `converged` is wrong, and how well the delay and the taps are known."""

from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants

from .common import main, percent, repeat, table


def _hopeless_run(rng: Generator, bound: Any) -> dict[str, tuple[bool, bool]]:
    outcomes = {}
    for name, (u, y, cause) in plants.hopeless(rng, 10_000, rng.uniform(15, 45)).items():
        plant = Identifier(Config(bound=bound))
        outcomes[name] = ("converged" in plants.kinds(plant.update(u, y)), cause in plants.codes(plant))
    return outcomes


def hopeless() -> None:
    """Data that must never converge."""
    runs = repeat(_hopeless_run, 30, "standard") + repeat(_hopeless_run, 30, "sharp")
    rows = [(name, *(percent([run[name][part] for run in runs]) for part in (0, 1))) for name in runs[0]]
    table("10,000 samples at 15 to 45 dB, 30 runs for each bound", ["Data", "Converged", "Cause named"], rows)


def _stop_run(rng: Generator, bound: Any) -> tuple[str, float, int]:
    input, noise = rng.choice(plants.INPUTS), rng.choice(plants.NOISES)
    u, y, clean = plants.simulate(
        rng, plants.random_plant(rng)[0], 30_000, rng.uniform(10, 35), input=input, noise=noise
    )
    plant = Identifier(Config(bound=bound, after_converged="stop"))
    changes = plants.kinds(plant.update(u, y)).count("changed")
    stop = plant.status().converged_at
    return (
        f"{input} input, {noise} noise",
        plants.true_error(plant.model().taps, u[:stop], clean[:stop]) if stop else np.nan,
        changes,
    )


def false_stops() -> None:
    """The true error at `converged`, against epsilon."""
    rows = []
    for bound in ("standard", "sharp"):
        runs = repeat(_stop_run, 1200, bound)
        for kind in [*sorted({run[0] for run in runs}), "all"]:
            errors, changes = np.array([run[1:] for run in runs if kind in (run[0], "all")]).T
            ratios = errors[~np.isnan(errors)] / 0.01
            rows.append((bound, kind, len(errors), len(ratios), np.sum(ratios > 1), ratios.max(), int(changes.sum())))
    header = ["Bound", "Plants", "Runs", "Converged", "Error over epsilon", "Worst error / epsilon", "`changed`"]
    table("Random plants at 10 to 35 dB, up to 30,000 samples", header, rows)


def _early_change_run(rng: Generator) -> tuple[bool, bool]:
    taps = np.r_[0, plants.random_plant(rng)[0]]
    after = [np.r_[0, taps], taps[1:], 1.3 * taps, 0.7 * taps, 1.15 * taps][rng.integers(5)]
    u, y, clean = plants.simulate(rng, after, 3000, rng.uniform(15, 35), input=rng.choice(plants.INPUTS), lead=0)
    at = int(rng.integers(100, 380))
    y[:at] += lfilter(taps, 1, u)[:at] - clean[:at]
    return _is_false_stop(u, y, clean)


def _faint_tail_run(rng: Generator) -> tuple[bool, bool]:
    pole = 1 - 1 / rng.uniform(100, 1000)
    tail = pole ** np.arange(5000) * np.sqrt((1 - pole**2) * 10 ** rng.uniform(-2.3, -1))
    taps = np.r_[plants.random_plant(rng, 20)[0], np.zeros(5000)][:5000] + rng.choice([-1, 1]) * tail
    noise = rng.choice(plants.NOISES)
    return _is_false_stop(*plants.simulate(rng, taps, 3000, rng.uniform(15, 35), noise=noise, lead=5000))


def _is_false_stop(u: Any, y: Any, clean: Any) -> tuple[bool, bool]:
    plant = Identifier(Config(after_converged="stop"))
    plant.update(u, y)
    stop = plant.status().converged_at
    return bool(stop), bool(stop and plants.true_error(plant.model().taps, u[:stop], clean[:stop]) > 0.01)


def traps(runs: int = 1000) -> None:
    """Plants that tempt a false `converged`."""
    cases = {"a change in the first 380 samples": _early_change_run, "a faint, slow tail": _faint_tail_run}
    rows = ((name, *map(percent, np.array(repeat(run, runs)).T)) for name, run in cases.items())
    table(
        f"3,000 samples at 15 to 35 dB, {runs:,} runs a row", ["Plant", "Converged", "With an error over epsilon"], rows
    )


def _coverage_run(rng: Generator, input: str, noise: str, deviation: float) -> tuple[bool, bool, float, float]:
    taps, delay = plants.random_plant(rng)
    u, y, clean = plants.simulate(rng, taps, 1000, 15, input=input, noise=noise)
    scale = deviation / np.std(y - clean)
    plant = Identifier()
    plant.update(u, scale * y)
    model, truth = plant.model(), scale * np.r_[taps, np.zeros(128)][:128]
    inside = (np.abs(model.taps - truth) <= 1.96 * np.array(model.std))[model.d : model.m]
    live = np.abs(truth) > 0.01 * np.abs(truth).max()
    smooth = (np.abs(model.smooth.taps - truth) <= 1.96 * np.array(model.smooth.std))[live]
    return model.delay.lag == delay, model.delay.low <= delay <= model.delay.high, inside.mean(), smooth.mean()


def coverage() -> None:
    """The delay, and whether 95% intervals hold the truth that often."""
    cases = [(input, noise, 0.01) for input in plants.INPUTS for noise in plants.NOISES]
    cases += [(input, noise, 100.0) for input, noise, _ in cases]
    rows = ((*case, *map(percent, np.array(repeat(_coverage_run, 200, *case)).T)) for case in cases)
    header = ["Input", "Noise", "Its size", "Delay exact", "Delay covered", "Taps covered", "Smooth taps covered"]
    table("Random plants, 1,000 samples at 15 dB, 200 runs a row", header, rows)


def _agreement_run(rng: Generator) -> bool:
    u, y, _ = plants.simulate(rng, plants.random_plant(rng)[0], 1000, rng.uniform(10, 35), lead=0)
    auto, white = Identifier(Config(start="zero")), Identifier(Config(start="zero", noise="white"))
    auto.update(u, y)
    white.update(u, y)
    return bool(np.allclose(auto.model().taps, white.model().taps, rtol=0, atol=1e-9))


def agreement() -> None:
    """On white noise, "auto" should change nothing."""
    table("White noise, 1,000 samples", ["Runs", "Same estimate"], [(500, percent(repeat(_agreement_run, 500)))])


def _first_stop(rng: Generator, snr_db: float, settings: dict[str, Any], loss: float = 0) -> tuple[float, bool, int]:
    u, y, _ = plants.simulate(rng, plants.system_two(), 80_000, snr_db)
    lost = rng.random(len(u)) < loss
    u[lost] = y[lost] = np.nan
    events = Identifier(Config(after_converged="stop", **settings)).update(u, y)
    if "converged" not in plants.kinds(events):
        return np.inf, False, len(events)
    return events[-1].sample, events[-1]["estimate"].delay.lag == 11, len(events) - 1


def stops() -> None:
    """When System II converges, by bound and with samples lost."""
    cases = [(snr, bound, 0.0) for snr in (5, 15, 20) for bound in ("standard", "sharp")]
    rows = []
    for snr, bound, loss in [*cases, (20, "standard", 0.02), (20, "standard", 0.1)]:
        sample, right, changes = np.array(repeat(_first_stop, 50, snr, {"bound": bound}, loss)).T
        rows.append((snr, bound, f"{loss:.0%}", f"{np.median(sample):,.0f}", percent(right), int(changes.sum())))
    table("System II, 50 runs a row", ["SNR, dB", "Bound", "Lost", "Median stop", "Delay 11 there", "`changed`"], rows)


@np.errstate(divide="ignore", invalid="ignore")  # its search tries a noise of zero
def _impulseest(u: Any, y: Any, lags: int) -> Any:
    # It stores one-element arrays as numbers, which NumPy 2.4 refuses. Flat signals give the same regression.
    peer, build = import_module("impulseest.impulseest"), import_module("impulseest.creation")
    with patch.multiple(
        peer,
        create_Phi=lambda u, *sizes: build.create_Phi(u.ravel(), *sizes),
        create_Y=lambda y, *sizes: build.create_Y(y.ravel(), *sizes),
    ):
        return peer.impulseest(u, y, n=lags, RegularizationKernel="TC").ravel()


def _smooth_run(rng: Generator) -> tuple[float, float, float]:
    taps = np.r_[plants.random_plant(rng, 20)[0], np.zeros(64)]
    u, y, _ = plants.simulate(rng, taps, 500, rng.uniform(10, 30), input=rng.choice(plants.INPUTS))
    plant = Identifier(Config(max_length=64))
    plant.update(u, y)
    model, peer = plant.model(), _impulseest(u, y, 64)
    ours, plain, theirs = (float(np.linalg.norm(found - taps[:64])) for found in (model.smooth.taps, model.taps, peer))
    return ours, plain, theirs


def smooth() -> None:
    """Smooth taps against impulseest."""
    ours, plain, theirs = np.median(repeat(_smooth_run, 100), axis=0)
    header = ["Smooth taps", "Least-squares taps", "impulseest, TC kernel", "Smooth / impulseest"]
    table(
        "Median tap error on 100 random plants, 500 samples at 10 to 30 dB",
        header,
        [(ours, plain, theirs, ours / theirs)],
    )


if __name__ == "__main__":
    main(__doc__, hopeless, false_stops, traps, coverage, agreement, stops, smooth)
