"""First guesses for the fit: every whole dead time, tried at once by FFT, for each of a ladder of lags."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .blocks import Blocks
from .forms import Form, System
from .plant import Floats, Plant, pair_of_lags
from .terms import background, orthonormal, without_background

_LATEST = 0.6
"""The longest dead time tried, as a share of the record."""
_RING_DAMPING = 0.25
_INVERSE_LEAD = -0.6  # of the lags
_THRIFT = 0.02
"""An input that repeats fits again one period later. So each factor of e in the dead time must cut the error by this
share."""


@dataclass(frozen=True, order=True)
class Guess:
    """A plant, ordered by the log of its squared error."""

    error: float
    plant: Plant = field(compare=False)


class Guesses:
    """The best plant of the grid for one input, in each of several families.

    Args:
        drive: The input, as a table like `Blocks.drive`.
        others: Series over the rows that may explain y as well, such as the responses to other inputs.
        at_rest: Whether the runs are known to begin at rest.
    """

    def __init__(self, blocks: Blocks, drive: Floats, others: Floats | None = None, at_rest: bool = False) -> None:
        self._blocks, self._drive, self._at_rest = blocks, drive, at_rest
        self._others = np.zeros((0, len(blocks))) if others is None else others
        self._delays = np.arange(max(int(_LATEST * blocks.length), 1))
        self._length = next_fast_len(blocks.length + len(self._delays), real=True)
        self._present = rfft(blocks.as_tables(blocks.weights**2), self._length)
        self._lags: list[float] = np.geomspace(0.3, blocks.length, round(math.log2(blocks.length)) + 2).tolist()

    @cached_property
    def lag(self) -> Guess:
        """One lag."""
        return self._best([Plant(0.0, (lag,)) for lag in self._lags])

    @cached_property
    def ring(self) -> Guess:
        """A pair that rings."""
        length = max(self._blocks.length, 12)
        times = np.geomspace(0.7, length / 8, round(1.3 * math.log2(length))).tolist()
        return self._best([Plant(0.0, pair_of_lags(2 * _RING_DAMPING * time, time**2)) for time in times])

    @cached_property
    def inverse(self) -> Guess:
        """Two lags that first move the wrong way."""
        lags = self._lags[2:-2] or self._lags
        return self._best([Plant(0.0, pair_of_lags(lag, 0.2 * lag**2), lead=_INVERSE_LEAD * lag) for lag in lags])

    @cached_property
    def integrator(self) -> Guess:
        """One integrator."""
        return self._best([Plant(0.0, integrators=1)])

    @cached_property
    def two_integrators(self) -> Guess:
        """Two."""
        return self._best([Plant(0.0, integrators=2)])

    @cached_property
    def of_changes(self) -> Plant:
        """The lag that best explains how y changes from block to block, whatever moves it more slowly."""
        changes = self._blocks.changes()
        return Guesses(changes, changes.drive).lag.plant

    @property
    def best(self) -> Guess:
        """The best of all those."""
        return min(self.lag, self.ring, self.inverse, self.integrator, self.two_integrators)

    def _best(self, plants: list[Plant]) -> Guess:
        return min(map(self._best_delay, plants))

    def _best_delay(self, plant: Plant) -> Guess:
        """The plant with the dead time that fits best."""
        blocks = self._blocks
        own = background(blocks, Form(0, start="free" if plant.integrators == 2 else "level"), System(plant))
        own = own[: 1 if self._at_rest else 2 + (plant.integrators == 2)]
        *others, target = without_background(blocks, own, np.vstack([self._others, blocks.y]), None)
        shared = orthonormal(np.array(others).reshape(-1, len(blocks)))
        target = target - (shared @ target) @ shared
        own = np.hstack([orthonormal(own[:, rows]) for rows in blocks.parts])

        response = replace(plant, dead_time=-blocks.centre).respond(self._drive)
        spectra = rfft([response, response**2], self._length).conj()
        products = rfft(blocks.as_tables(np.vstack([target, shared, own]) * blocks.weights), self._length) * spectra[0]
        # What the runs share is summed over them before it is squared, and what is each one's own is squared first.
        summed = np.vstack([products[: 1 + len(shared)].sum(axis=1), (self._present * spectra[1]).sum(axis=0)])
        cross, *taken, energy = irfft(summed, self._length)[:, self._delays]
        each = irfft(products[1 + len(shared) :], self._length)[..., self._delays]
        left = energy - np.sum(each**2, axis=(0, 1)) - np.sum(np.square(taken), axis=0)
        left = np.maximum(left, 1e-9 * energy.max() + 1e-100)
        total = float(target @ target) + 1e-100
        errors = np.log(np.maximum(total - cross**2 / left, 1e-6 * total)) + _THRIFT * np.log1p(self._delays)
        return Guess(float(errors.min()), replace(plant, dead_time=float(errors.argmin())))
