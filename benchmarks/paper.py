"""The experiments of Shamsi and Beheshti's paper, in its setting. docs/paper.md explains the columns."""

from functools import cache
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from lagwatch import Config, Identifier
from lagwatch_service.simulation import plants

from .common import main, percent, repeat, table
from .rivals import Record

LAGS, SAMPLES, TRIALS = 100, 1000, 100
SYSTEMS = {"I": (plants.system_one(), 7), "II": (plants.system_two(), 11)}
SWEEP = [(system, snr_db) for system in SYSTEMS for snr_db in (0, 4, 8, 12, 16, 20, 24, 60)]


def simulate(rng: Generator, taps: Any, snr_db: float, count: int = SAMPLES) -> tuple[Any, Any, Any, float]:
    """u, y, the noise-free y and the noise variance, for a Bernoulli input to a plant at rest."""
    u, y, clean = plants.simulate(rng, taps, count, snr_db, lead=0)
    return u, y, clean, float(clean.var() * 10 ** (-snr_db / 10))


def search(variance: float, shift_db: float = 0) -> dict[str, float]:
    """Steps of 1 dB, for 10 dB either side. Unshifted, one of them is the true variance, as in the paper's example."""
    centre = variance * 10 ** (shift_db / 10)
    return {"min": centre / 10, "max": centre * 10, "step_db": 1}


def identifier(noise_variance: Any, **settings: Any) -> Identifier:
    """The engine in the paper's setting."""
    return Identifier(Config(max_length=LAGS, noise_variance=noise_variance, **plants.PAPER, **settings))


def estimate(u: Any, y: Any, noise_variance: Any) -> Any:
    """The engine's estimate after a whole record."""
    plant = identifier(noise_variance)
    plant.update(u, y)
    return plant.status().estimate


def window_scores(record: Record, truth: Any, windows: dict[str, tuple[int, int]]) -> dict[str, float]:
    """For each window: d, m, and the error of its taps as a percentage of the true response's norm."""
    truth, scores = np.pad(truth, (0, LAGS)), {}
    for name, (d, m) in windows.items():
        miss = np.pad(record.taps(d, m), (0, len(truth) - LAGS)) - truth
        scores |= {f"d {name}": d, f"m {name}": m, f"error {name}": 100 * np.linalg.norm(miss) / np.linalg.norm(truth)}
    return scores


def compare(rng: Generator, taps: Any, snr_db: float, count: int = SAMPLES, from_zero: bool = False) -> dict[str, Any]:
    """Every method on one record."""
    u, y, _, variance = simulate(rng, taps, snr_db, count)
    record, found = Record(u, y, LAGS), estimate(u, y, search(variance))
    windows = {
        "RE": (found.d, found.m),
        "AIC": record.aic(from_zero=from_zero),
        "BIC": record.bic(from_zero=from_zero),
        "true": (np.flatnonzero(taps)[0], min(len(taps), LAGS)),
    }
    delays = {"d lag": found.delay.lag, "d CUSUM": record.cusum(), "d ARX": record.arx()}
    delays["d phase"] = round(record.phase_slope())
    return window_scores(record, taps, windows) | delays


def _columns(trial: Any, *arguments: Any) -> dict[str, Any]:
    runs = repeat(trial, TRIALS, *arguments)
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


@cache
def _sweep(system: str, snr_db: float) -> dict[str, Any]:
    return _columns(compare, SYSTEMS[system][0], snr_db)


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


_DELAYS = {"d*": "d RE", "`delay.lag`": "d lag", "AIC": "d AIC", "BIC": "d BIC", "CUSUM": "d CUSUM", "ARX": "d ARX"}
_DELAYS["Phase"] = "d phase"
_LENGTHS = ["m*", "m, AIC", "m, BIC", "Error", "Error, AIC", "Error, BIC", "Error, true window"]


def _lengths(runs: dict[str, Any]) -> list[Any]:
    means = [f"{runs[f'm {name}'].mean():.1f}" for name in ("RE", "AIC", "BIC")]
    return means + [_rms(runs[f"error {name}"]) for name in ("RE", "AIC", "BIC", "true")]


def delay() -> None:
    """The paper's Table I."""
    rows, exact = [], []
    for system, snr_db in SWEEP:
        found = [_sweep(system, snr_db)[key] for key in _DELAYS.values()]
        rows.append((system, snr_db, *(f"{lags.mean():.1f} ({lags.std():.1f})" for lags in found)))
        exact.append((system, snr_db, *(percent(lags == SYSTEMS[system][1]) for lags in found)))
    table("Delay: mean (SD)", ["System", "SNR, dB", *_DELAYS], rows)
    table("Delay: exactly right", ["System", "SNR, dB", *_DELAYS], exact)
    taps, first = SYSTEMS["I"]
    shown_at = 20 * np.log10(3 * np.linalg.norm(taps) / abs(taps[first]) / np.sqrt(SAMPLES))
    header = ["Its size", "The largest tap", "At lag", "SNR at which it is 3 standard errors, dB"]
    table("System I's first tap", header, [(abs(taps[first]), taps.max(), taps.argmax(), shown_at)])


def length() -> None:
    """The paper's Table II."""
    rows = ((*case, *_lengths(_sweep(*case))) for case in SWEEP)
    table("Mean length, and RMS tap error in percent", ["System", "SNR, dB", *_LENGTHS], rows)


def undelayed() -> None:
    """The paper's comparison of order selection: no delay, and AIC and BIC choose only m."""
    rows = (
        (system, snr_db, *_lengths(_columns(compare, taps[first:], snr_db, SAMPLES, True)))
        for system, (taps, first) in SYSTEMS.items()
        for snr_db in (0, 16, 30)
    )
    table("No delay, with AIC and BIC from lag 0", ["System", "SNR, dB", *_LENGTHS], rows)


def _growth_run(rng: Generator, system: str, count: int) -> dict[str, int]:
    (taps, first), lag = SYSTEMS[system], int(rng.integers(1, 21))
    run = compare(rng, np.pad(taps[first:], (lag, 0)), 10, count)
    return {name: run[key] - lag for name, key in _DELAYS.items()}


def growth() -> None:
    """The delay's error as the record grows."""
    cases = [(system, count) for system in SYSTEMS for count in (300, 600, 1000)]
    rows = ((*case, *map(_rms, _columns(_growth_run, *case).values())) for case in cases)
    table("RMS error of a delay drawn from 1 to 20, at 10 dB", ["System", "N", *_DELAYS], rows)


def variance_run(rng: Generator, system: str, snr_db: float) -> dict[str, Any]:
    """The noise variance over the truth, and whether the bound holds, for each way to find the variance."""
    u, y, clean, variance = simulate(rng, SYSTEMS[system][0], snr_db)
    record, steps = Record(u, y, LAGS), search(variance, rng.uniform(-0.5, 0.5))
    grid = Config(noise_variance=steps).noise_variance.grid()
    searched, estimated = (
        (e.d, e.m, e.noise_variance, e.error_bound) for e in (estimate(u, y, steps), estimate(u, y, None))
    )
    choices = {"printed": record.algorithm_one(grid, validated=False), "searched": searched, "estimated": estimated}
    run = {"agrees": np.allclose(searched, record.algorithm_one(grid, validated=True), rtol=1e-4, atol=0)}
    for name, (d, m, found, bound) in choices.items():
        run[f"{name} ratio"] = found / variance
        run[f"{name} holds"] = np.mean((record.rows @ record.taps(d, m) - clean) ** 2) <= bound
    return run


def variance() -> None:
    """Algorithm 1 as printed, against the engine's search and its estimate."""
    ways, rows = ("printed", "searched", "estimated"), []
    for system in SYSTEMS:
        runs = _columns(variance_run, system, 15)
        cells = [f"{runs[f'{way} ratio'].mean():.2f}, {percent(runs[f'{way} holds'])}" for way in ways]
        rows.append((system, *cells, percent(runs["agrees"])))
    header = ["System", "Algorithm 1 as printed", "Searched", "Estimated", "Search equals brute force"]
    table("Mean variance over the truth, and how often the bound holds, at 15 dB on shifted steps", header, rows)


def stop_run(rng: Generator, way: str, epsilon: float) -> dict[str, float]:
    """System I at 15 dB: where the bare criterion first holds, where `converged` comes, and the model there."""
    u, y, clean, true = simulate(rng, SYSTEMS["I"][0], 15, 3000)
    shifted = search(true, rng.uniform(-0.5, 0.5))
    ways = {"searched": search(true), "searched, shifted": shifted, "given": true, "estimated": None}
    events, trace = identifier(ways[way], epsilon=epsilon, after_converged="stop").update_traced(u, y)
    holds = np.flatnonzero(np.array(trace.snr_db, float) > -10 * np.log10(epsilon))
    run = {"bare": np.inf, "event": np.inf, "bare error": np.nan, "event error": np.nan, "d": np.nan, "m": np.nan}
    stops = [("bare", trace.sample[index]) for index in holds[:1]] + [("event", event.sample) for event in events]
    for name, at in stops:
        record, d, m = Record(u[:at], y[:at], LAGS), trace.d[at - 1], trace.m[at - 1]
        error = np.mean((record.rows @ record.taps(d, m) - clean[:at]) ** 2) / np.mean(clean[:at] ** 2)
        run |= {name: at, f"{name} error": error / epsilon, "d": d, "m": m}
    return run


def stop() -> None:
    """The stop of System I at 15 dB."""
    rows = []
    for epsilon in (0.01, 0.1):
        for way in ("searched", "searched, shifted", "given", "estimated"):
            runs = _columns(stop_run, way, epsilon)
            quartiles = (np.percentile(runs[name], [50, 25, 75], method="lower") for name in ("bare", "event"))
            rows.append(
                (
                    epsilon,
                    way,
                    *("{:.0f} ({:.0f}-{:.0f})".format(*values) for values in quartiles),
                    *(int(np.sum(runs[f"{name} error"] > 1)) for name in ("bare", "event")),
                    int(np.isinf(runs["event"]).sum()),
                    f"{np.nanmean(runs['d']):.1f}, {np.nanmean(runs['m']):.1f}",
                )
            )
    header = ["Epsilon", "Variance", "Criterion", "`converged`", "False, criterion", "False, `converged`"]
    table("System I at 15 dB: median stop (quartiles)", [*header, "None in 3,000", "Mean d*, m* there"], rows)


if __name__ == "__main__":
    threadpool_limits(1)
    main(__doc__, delay, length, undelayed, growth, variance, stop)
