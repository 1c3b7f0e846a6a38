"""Seeded plants for the demo and `lagwatch simulate`. Most are driven by random steps of +1 and -1."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lagwatch import NextMove

Floats = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Plant:
    """A linear plant and the noise on its output.

    Attributes:
        taps: the impulse response, from lag 0.
        noise_taps: the filter that white noise passes through.
        snr_db: the usual power of the response over that of the noise.
        samples: how many samples make a useful record.
        settings: session settings that suit it.
        schedule: for a step test, the levels of u, which repeat, each held for `hold` samples.
        offset: y where u is 0.
    """

    taps: Floats
    noise_taps: Floats
    snr_db: float
    samples: int
    settings: dict[str, Any] = field(default_factory=dict)
    schedule: tuple[float, ...] = ()
    hold: int = 1
    offset: float = 0.0


def _system2() -> Plant:
    """System II of Shamsi and Beheshti: two real poles behind a delay of 11 samples."""
    n = np.arange(300)
    taps = np.concatenate((np.zeros(11), 0.2545 * 0.9094**n - 0.3316 * 0.8146**n))
    return Plant(taps, np.ones(1), snr_db=20, samples=2000)


def _grid() -> Plant:
    """Two inter-area modes at 30 frames/s, which ambient noise stirs as the probe does."""
    t = np.arange(3000) / 30
    taps = np.zeros(len(t))
    for hertz, damping in ((0.3, 0.08), (0.7, 0.05)):
        angle = 2 * np.pi * hertz * t
        taps += np.exp(-damping / np.sqrt(1 - damping**2) * angle) * np.sin(angle) / 30
    settings = {"sample_period": 1 / 30, "decimate": 6, "max_length": 192}
    return Plant(taps, taps, snr_db=10, samples=36_000, settings=settings)


def _heater() -> Plant:
    """A gain of 0.7 degrees for 1% of power, a dead time of 24 s and a lag of 120 s, logged every 2 s."""
    pole = np.exp(-2 / 120)
    taps = np.concatenate((np.zeros(13), 0.7 * (1 - pole) * pole ** np.arange(1000)))
    return Plant(taps, np.ones(1), 30, 900, {"sample_period": 2}, (30, 50, 50, 50, 50, 35, 35, 35, 35), 100, 21)


PLANTS = {"system2": _system2(), "grid": _grid(), "heater": _heater()}
GUIDED_HEATER = {"sample_period": 2, "method": "auto", "probe": {"low": 10, "high": 60, "y_limits": (20, 90)}}
"""Settings under which the heater is led through a test."""


class Sensor:
    """Measure a plant that is already running. The values depend on the seed, and not on how many are read at once."""

    def __init__(self, plant: Plant, seed: int = 0, snr_db: float | None = None) -> None:
        self._plant = plant
        self._inputs, self._noises = np.random.default_rng(seed).spawn(2)
        level = 10 ** (-(plant.snr_db if snr_db is None else snr_db) / 20)
        self._noise_scale = level * np.linalg.norm(plant.taps) / np.linalg.norm(plant.noise_taps)
        self._count = 0
        if plant.schedule:
            self._noise_scale = level * abs(plant.taps.sum()) * np.std(plant.schedule)
            self._past_u = np.full(len(plant.taps) - 1, float(plant.schedule[0]))
        else:
            self._past_u = self._steps(len(plant.taps) - 1)
        self._past_noise = self._noises.standard_normal(len(plant.noise_taps) - 1)

    def read(self, count: int) -> tuple[Floats, Floats]:
        """Return the next `count` values of u and of y, one or more. Like an instrument, it rounds y."""
        return self.apply(self._steps(count))

    def obey(self, move: NextMove | None, count: int) -> tuple[Floats, Floats]:
        """As `read`, with u as a guided test asks. Before it asks for any, u stays where it is."""
        return self.apply(np.full(count, move.u if move else self._past_u[-1]))

    def apply(self, inputs: Floats) -> tuple[Floats, Floats]:
        """As `read`, with these values of u."""
        u, count = np.concatenate((self._past_u, inputs)), len(inputs)
        noise = np.concatenate((self._past_noise, self._noises.standard_normal(count)))
        self._past_u, self._past_noise = u[count:], noise[count:]
        y = np.convolve(u, self._plant.taps, "valid")
        y += self._noise_scale * np.convolve(noise, self._plant.noise_taps, "valid")
        return u[-count:], np.asarray(np.round(y + self._plant.offset, 8), np.float64)

    def _steps(self, count: int) -> Floats:
        if schedule := self._plant.schedule:
            self._count += count
            places = np.arange(self._count - count, self._count) // self._plant.hold
            return np.array(schedule, np.float64)[places % len(schedule)]
        return np.where(self._inputs.random(count) < 0.5, -1.0, 1.0)
