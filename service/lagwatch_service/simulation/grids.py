"""A power grid's frequency, stirred by random load: modes, a wandering level and an instrument's noise."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from .sensor import Floats

RATE = 30
"""Frames a second."""
MODES = ((0.36, 0.09), (0.82, 0.04))
"""Each mode's frequency in hertz, and its damping ratio."""
SIZE = 0.002
"""Each mode's root mean square, in hertz, at its first damping."""


class Grid:
    """The values depend on the seed, and not on how many are read at once."""

    def __init__(
        self,
        rng: np.random.Generator,
        modes: Sequence[tuple[float, float]] = MODES,
        noise: float = 0.3,
        rate: float = RATE,
    ) -> None:
        self._rate, self._noise, self._rng = rate, noise, rng
        self._poles = [self._denominator(*mode) for mode in modes]
        self._drives = [SIZE / self._stirred_size(poles) for poles in self._poles]
        self._states = [np.zeros(2) for _ in modes]
        self._level = np.zeros(1)
        self.read(round(200 * rate))  # until the modes are in full swing

    def _denominator(self, hertz: float, damping: float) -> Floats:
        angle = 2 * np.pi * hertz / self._rate
        radius = np.exp(-angle * damping / np.sqrt(1 - damping**2))
        return np.array([1, -2 * radius * np.cos(angle), radius**2])

    @staticmethod
    def _stirred_size(poles: Floats) -> float:
        _, a, b = poles
        return float(np.sqrt((1 + b) / ((1 - b) * ((1 + b) ** 2 - a**2))))

    def change(self, index: int, hertz: float, damping: float) -> None:
        """Change a mode. The load stirs it as before, so it swings wider with less damping."""
        self._poles[index] = self._denominator(hertz, damping)

    def read(self, count: int) -> Floats:
        """The next values of the frequency, in hertz."""
        draws = self._rng.standard_normal((count, len(self._poles) + 2)).T
        slow = np.exp(-1 / (60 * self._rate))  # the level wanders by three modes' sizes, over a minute or so
        level, self._level = lfilter([3 * SIZE * np.sqrt(1 - slow**2)], [1, -slow], draws[0], zi=self._level)
        y = 50 + level + self._noise * SIZE * draws[1]
        for index, poles in enumerate(self._poles):
            swing, self._states[index] = lfilter([self._drives[index]], poles, draws[index + 2], zi=self._states[index])
            y += swing
        return np.asarray(y)


def tone(
    count: int, hertz: float, amplitude: float, start: float = 0, seconds: float = np.inf, rate: float = RATE
) -> Floats:
    """A sine that is on for some seconds from a start."""
    t = np.arange(count) / rate - start
    return np.asarray(amplitude * np.sin(2 * np.pi * hertz * t) * ((t >= 0) & (t < seconds)))


def ringdown(count: int, hertz: float, damping: float, amplitude: float, start: float, rate: float = RATE) -> Floats:
    """A mode's swing after a trip."""
    t = np.maximum(np.arange(count) / rate - start, 0)
    return np.asarray(amplitude * np.sin(2 * np.pi * hertz * t) * np.exp(-2 * np.pi * hertz * damping * t))


def swell(count: int, hertz: float, peak: float, start: float, seconds: float, rate: float = RATE) -> Floats:
    """A sine that grows and dies away smoothly, over some seconds from a start."""
    t = np.clip(np.arange(count) / rate - start, 0, seconds)
    return np.asarray(peak * np.sin(np.pi * t / seconds) ** 2 * np.sin(2 * np.pi * hertz * t))


def drift(rng: np.random.Generator, count: int, seconds: float, rate: float = RATE) -> Floats:
    """Noise of unit size that forgets its past in about so many seconds."""
    kept = np.exp(-1 / (seconds * rate))
    draws = rng.standard_normal(count + 1)
    return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], draws[1:], zi=[kept * draws[0]])[0])


def ragged(rng: np.random.Generator, count: int, hertz: float, rate: float = RATE) -> Floats:
    """A limit cycle of amplitude about 1, whose size wanders by 25% and whose frequency by 5%, within a few cycles."""
    phase = 2 * np.pi * np.cumsum(hertz * (1 + 0.05 * drift(rng, count, 5 / hertz, rate))) / rate
    return np.asarray((1 + 0.25 * drift(rng, count, 5 / hertz, rate)) * (np.sin(phase) + 0.15 * np.sin(3 * phase)))


class TroubledGrid:
    """A grid with no probing signal, read as a sensor is. After ten minutes its trouble begins."""

    CALM_SAMPLES = 600 * RATE

    def __init__(self, seed: int, trouble: Literal["none", "forced", "damping"]) -> None:
        self._grid = Grid(np.random.default_rng(seed), ((0.3, 0.08), (0.7, 0.06)))
        self._trouble, self._count = trouble, 0

    def read(self, count: int) -> tuple[Floats, Floats]:
        """The next values of u, which are all missing, and of the frequency."""
        calm = min(max(self.CALM_SAMPLES - self._count, 0), count)
        parts = [self._grid.read(calm)] if calm else []
        if calm < count:
            if self._trouble == "damping":
                self._grid.change(0, 0.3, 0.01)
            parts.append(self._grid.read(count - calm))
        y = np.concatenate(parts)
        if self._trouble == "forced":
            y += tone(count, 1.13, 3 * SIZE, start=(self.CALM_SAMPLES - self._count) / RATE)
        self._count += count
        return np.full(count, np.nan), np.asarray(np.round(y, 8), np.float64)
