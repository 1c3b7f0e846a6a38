"""The oscillation meter on simulated grids at 30 frames/s: its modes, its alarms, its speed and its memory.

The part `mains` reads measured records, from the folder that LAGWATCH_TEST_DATA names.
"""

import time

import numpy as np
import psutil
from scipy.linalg import solve_toeplitz
from scipy.signal import decimate

from lagwatch import Identifier
from lagwatch_service.simulation.grids import MODES, RATE, SIZE, Grid, ragged, ringdown, swell, tone

from .common import main, percent, repeat, table
from .records import FOLDER

SETTINGS = {"sample_period": 1 / RATE, "oscillations": {}}
WINDOW = 1200 * RATE
HEALTHY = ((0.25, 0.06), (0.7, 0.06))


def watched(y):
    plant = Identifier(SETTINGS)
    return plant, [event for event in plant.update(None, y) if event.type == "alarm"]


def yule_walker(y, order=30):
    """The damping of the AR poles nearest to the true modes, on the series thinned to 5 Hz."""
    x = np.diff(decimate(y - y.mean(), 6, ftype="fir"))
    lags = np.array([x[: len(x) - lag] @ x[lag:] for lag in range(order + 1)])
    poles = np.log(np.roots([1, *-solve_toeplitz(lags[:-1], lags[1:])]).astype(complex)) * 5
    nearest = [poles[np.abs(poles - 2 * np.pi * hertz * (1j - damping)).argmin()] for hertz, damping in MODES]
    return [-pole.real / abs(pole) for pole in nearest]


def spoil(rng, y, fault):
    if fault == "gaps":
        for start in rng.integers(0, len(y), 15):
            y[start : start + rng.integers(1, 10 * RATE)] = np.nan
    elif fault == "spikes":
        y[rng.integers(0, len(y), 30)] = rng.choice([-9999, 0, 51], 30)
    elif fault == "drift":
        y += 100 * SIZE * (np.linspace(0, 1, len(y)) ** 2 + (np.arange(len(y)) > rng.integers(len(y))))
    elif fault == "ringdown":
        y += ringdown(len(y), *MODES[0], 30 * SIZE, rng.uniform(100, 1100))
    elif fault == "tone":
        y += tone(len(y), rng.uniform(1, 1.9), 1.5 * SIZE)
    return y


def mode_trial(rng, fault):
    y = Grid(rng).read(WINDOW)
    rival = yule_walker(y)
    plant, alarms = watched(spoil(rng, y, fault))
    modes = plant.status().oscillations.modes
    if len(modes) != 2:
        return [np.nan] * 8 + [len(alarms)]
    misses = [(m.frequency_hz - f, m.damping_ratio - z) for m, (f, z) in zip(modes, MODES, strict=True)]
    right = all(abs(f) <= 0.01 and abs(z) <= 0.025 for f, z in misses)
    covered = [
        (abs(f) <= 2 * m.frequency_std, abs(z) <= 2 * m.damping_std) for m, (f, z) in zip(modes, misses, strict=True)
    ]
    errors = [z for _, z in misses] + [found - z for found, (_, z) in zip(rival, MODES, strict=True)]
    return [1, right, *np.mean(covered, axis=0), *errors, len(alarms)]


def modes():
    def row(fault):
        found = np.array(repeat(mode_trial, 200, fault))
        errors = 100 * np.sqrt(np.nanmean(found[:, 4:8] ** 2, axis=0))
        shares = [percent(np.nan_to_num(found[:, i])) for i in (0, 1)] + [
            percent(np.nanmean(found[:, i])) for i in (2, 3)
        ]
        pairs = [f"{errors[i]:.2f} and {errors[i + 1]:.2f}" for i in (0, 2)]
        return fault, *shares, pairs[0], pairs[1] if fault == "none" else "", percent(found[:, 8] > 0)

    header = "Fault", "Just two modes", "And both right", "Frequency covered", "Damping covered", "Damping's error"
    faults = "none", "gaps", "spikes", "drift", "ringdown", "tone"
    table("200 records of 20 minutes a row", (*header, "Yule-Walker's", "Any alarm"), map(row, faults))


def healthy_trial(rng, hours):
    grid, plant = Grid(rng, HEALTHY), Identifier(SETTINGS)
    return sum(event.type == "alarm" for _ in range(hours) for event in plant.update(None, grid.read(3600 * RATE)))


def fall_trial(rng):
    grid = Grid(rng, ((0.36, 0.08), (0.82, 0.06)))
    before = grid.read(WINDOW)
    grid.change(0, 0.36, 0.01)
    _, alarms = watched(np.concatenate((before, grid.read(WINDOW))))
    first = [
        min((each.sample for each in alarms if each.kind == kind), default=np.inf)
        for kind in ("poor_damping", "forced")
    ]
    return (np.array(first) - WINDOW) / RATE / 60


def alarms():
    false_alarms = sum(repeat(healthy_trial, 30, 10))
    poor, forced = np.array(repeat(fall_trial, 200)).T
    rows = [
        ("False alarms in 300 hours with two modes at 6%", false_alarms),
        ("A fall from 8% to 1% raises poor_damping within 20 minutes", percent(poor <= 20)),
        ("Median minutes until it does", float(np.median(poor))),
        ("The fall is also called forced at some time", percent(forced <= 20)),
    ]
    table("Damping", ("What", "Result"), rows)


def tone_trial(rng, on_mode, start):
    hertz = MODES[0][0] if on_mode else rng.uniform(0.15, 1.9)
    y = Grid(rng, (MODES[0], (0.82, 0.06))).read(count := WINDOW + start * RATE)
    _, alarms = watched(y + tone(count, hertz, 1.5 * SIZE, start))
    called = [
        each.sample / RATE - start for each in alarms if each.kind == "forced" and abs(each.frequency_hz - hertz) < 0.03
    ]
    return min(called, default=np.inf), any(each.kind == "poor_damping" for each in alarms), len(alarms) > 1


def burst_trial(rng, earliest, latest):
    start, count = rng.uniform(earliest, latest), (latest + 400) * RATE
    y = Grid(rng, (MODES[0], (0.82, 0.06))).read(count) + tone(count, rng.uniform(0.15, 1.9), 10 * SIZE, start, 45)
    _, alarms = watched(y)
    called = [each.sample / RATE - start for each in alarms if each.kind == "forced"]
    return min(called, default=np.inf), any(each.kind == "poor_damping" for each in alarms), len(alarms) > 1


def tones():
    def row(name, within, trial, *arguments):
        seconds, poor, several = np.array(repeat(trial, 200, *arguments)).T
        return (
            name,
            percent((seconds >= 0) & (seconds <= within)),
            float(np.median(seconds)),
            percent(poor),
            percent(several),
        )

    cases = [
        ("A tone at any frequency, from the start", 1200, tone_trial, False, 0),
        ("The same, from minute 20", 1200, tone_trial, False, 1200),
        ("A tone on a mode, from the start", 1200, tone_trial, True, 0),
        ("The same, from minute 20", 1200, tone_trial, True, 1200),
        ("A burst in minute 10 to 15, within 40 s", 40, burst_trial, 600, 900),
        ("A burst in the first 80 s, within 40 s", 40, burst_trial, 0, 80),
    ]
    header = "What", "Called forced", "Median seconds", "Called poor damping", "More than one alarm"
    table(
        "200 runs a row; tones of 1.5 times a mode's size, bursts of 10 times", header, (row(*case) for case in cases)
    )


def swing_trial(rng, shape):
    """Seconds from half the peak to the alarm, whether it cleared early, and whether there were others."""
    hertz, start, seconds = rng.uniform(0.12, 1.9), rng.uniform(60, 400), rng.choice([40, 60, 120, 300])
    t = np.arange(count := round((start + 2 * seconds + 60) * RATE)) / RATE
    if shape == "swells":
        swing, half, end = swell(count, hertz, 1, start, seconds), start + seconds / 4, start + 0.9 * seconds
    else:
        rise = rng.choice([0.1, 20, seconds])
        swing, half, end = ragged(rng, count, hertz) * np.clip((t - start) / rise, 0, 1), start + rise / 2, np.inf
    events = Identifier(SETTINGS).update(None, Grid(rng).read(count) + 30 * SIZE * swing)
    raised, cleared = ([each.sample / RATE for each in events if each.type == kind] for kind in ("alarm", "all_clear"))
    late = min((when for when in raised if when > start), default=np.inf) - half
    return late, any(start < when < end for when in cleared), len(raised) > 1


def swings():
    def row(shape):
        late, early, several = np.array(repeat(swing_trial, 200, shape)).T
        return shape, percent(late <= 30), float(np.median(late)), percent(early), percent(several)

    header = "The swing", "Alarm within 30 s of half its peak", "Median seconds", "Cleared early", "More than one alarm"
    table("200 runs a row, of 30 times a mode's size", header, map(row, ("swells", "is ragged")))


def ringdown_trial(rng, is_stirred):
    """Each mode starts at 20 times the root mean square of the ambient swing, which has two modes."""
    true = (rng.uniform(0.2, 0.5), rng.uniform(0.01, 0.07)), (rng.uniform(0.6, 1.4), rng.uniform(0.01, 0.06))
    start = rng.uniform(200, 260)
    y = Grid(rng, true if is_stirred else MODES).read(count := round((start + 60) * RATE))
    plant, alarms = watched(y + sum(ringdown(count, *mode, 20 * np.sqrt(2) * SIZE, start) for mode in true))
    found = [mode for each in plant.status().oscillations.ringdowns[-1:] for mode in each.modes]
    if len(found) != 2:
        return False, np.nan, np.nan
    misses = np.abs([(mode.frequency_hz, mode.damping_ratio) for mode in found] - np.array(true))
    poor = [hertz for hertz, damping in true if damping < 0.02]
    heard = [any(abs(each.frequency_hz - hertz) < 0.04 for each in alarms) for hertz in poor]
    covered = misses[:, 1] <= [2 * mode.damping_std for mode in found]
    return (misses <= 0.01).all(), covered.mean(), np.mean(heard) if heard else np.nan


def ringdowns():
    def row(name, is_stirred):
        return name, *map(percent, np.nanmean(np.array(repeat(ringdown_trial, 200, is_stirred), float), axis=0))

    header = "The ambient noise rings at", "Both right", "Damping covered", "Damping under 2% alarms in a minute"
    table("200 ringdowns of two modes a row", header, [row("other modes", False), row("the same modes", True)])


def mains():
    records = [np.loadtxt(path, delimiter=",", skiprows=1)[:, 1] for path in sorted(FOLDER.glob("pmu/mains/*.csv"))]
    raised = found = 0
    for y in records:
        plant = Identifier({"sample_period": 0.1, "oscillations": {}})
        raised += sum(event.type == "alarm" for event in plant.update(None, y))
        found += any(abs(mode.frequency_hz - 0.18) < 0.025 for mode in plant.status().oscillations.modes)
    header = "Records", "Hours", "Alarms", "Records that show the mode near 0.18 Hz"
    table("Measured mains frequency", header, [(len(records), sum(map(len, records)) / 36_000, raised, found)])


def cost():
    grid, plant, process = Grid(np.random.default_rng(0), HEALTHY), Identifier(SETTINGS), psutil.Process()
    plant.update(None, grid.read(WINDOW))
    seconds, began = grid.read(WINDOW).reshape(-1, RATE), time.process_time()
    for second in seconds:
        plant.update(None, second)
        plant.status()
    rows = [
        ("Signals on one core, each updated and read once a second", f"{1200 / (time.process_time() - began):,.0f}")
    ]
    for day in range(1, 8):
        for _ in range(24):
            plant.update(None, grid.read(3600 * RATE))
        if day in (1, 7):
            sizes = process.memory_info().rss / 1e6, len(plant.to_bytes()) / 1e3
            rows.append((f"After day {day}: the process, and the saved state", "{:.1f} MB, {:.1f} kB".format(*sizes)))
    table("Speed and memory", ("What", "Result"), rows)


if __name__ == "__main__":
    main(__doc__, modes, alarms, tones, swings, ringdowns, mains, cost)
