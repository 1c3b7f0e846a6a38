"""What loggers and plants do to a record. Each function spoils u and y in place."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .sensor import Floats


def sentinels(rng: Generator, u: Floats, y: Floats) -> None:
    """Three runs of up to 20 rows hold a code for "no value", in u, in y or in both."""
    code = rng.choice([-9999.0, 32767.0, -1e6, 1e20])
    for _ in range(3):
        start = rng.integers(len(u))
        rows = slice(start, start + rng.choice([1, 1, 5, 20]))
        for values in [[u], [y], [u, y]][rng.integers(3)]:
            values[rows] = code


def spikes(rng: Generator, u: Floats, y: Floats) -> None:
    """One y in 200 is off by up to five times y's range, and two values of u by a few times u's."""
    rows = rng.integers(len(y), size=len(y) // 200 + 1)
    y[rows] += np.ptp(y) * rng.uniform(-5, 5, len(rows))
    u[rng.integers(len(u), size=2)] += np.ptp(u) * rng.uniform(2, 5)


def freeze(rng: Generator, u: Floats, y: Floats) -> None:
    """For a tenth of the record, y repeats one value, and half the time u does too."""
    rows = _tenth(rng, len(u))
    for values in [y, u][: rng.integers(1, 3)]:
        values[rows] = values[rows.start]


def gaps(rng: Generator, u: Floats, y: Floats) -> None:
    """A tenth of the record is lost in one piece, and one value in 20 of each signal besides."""
    rows = _tenth(rng, len(u))
    for values in (u, y):
        values[rows] = values[rng.random(len(u)) < 0.05] = np.nan


def coarse_sensor(rng: Generator, u: Floats, y: Floats) -> None:
    """y has only 8 to 30 levels."""
    step = np.ptp(y) / rng.uniform(8, 30)
    y[:] = np.round(y / step) * step


def pegged_sensor(rng: Generator, u: Floats, y: Floats) -> None:
    """The sensor's range ends 10 to 30% short of y's."""
    np.minimum(y, y.max() - np.ptp(y) * rng.uniform(0.1, 0.3), out=y)


def drift(rng: Generator, u: Floats, y: Floats) -> None:
    """y drifts steadily, by 10 to 50% of its range in all."""
    y += np.linspace(0, np.ptp(y) * rng.uniform(0.1, 0.5) * rng.choice([-1, 1]), len(y))


def load_step(rng: Generator, u: Floats, y: Floats) -> None:
    """A load that the log doesn't show moves y by 10 to 50% of its range, for good."""
    since = np.maximum(np.arange(len(y)) - rng.integers(len(y)), 0)
    y -= np.ptp(y) * rng.uniform(0.1, 0.5) * rng.choice([-1, 1]) * np.expm1(-30 * since / len(y))


SPOILERS: list[Callable[[Generator, Floats, Floats], None]] = [
    *(sentinels, spikes, freeze, gaps),
    *(coarse_sensor, pegged_sensor, drift, load_step),
]


def _tenth(rng: Generator, count: int) -> slice:
    start = int(rng.integers(count - count // 10))
    return slice(start, start + count // 10)
