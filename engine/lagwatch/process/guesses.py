"""First guesses for the fit: every whole dead time, tried at once by FFT, for each of a ladder of lags."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .blocks import Blocks
from .forms import Form, System
from .plant import Floats, Plant, pair_of_lags
from .terms import background, orthonormal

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
        series = blocks.y[None] if others is None else np.vstack([others, blocks.y])
        self._series, self._weights = blocks.as_tables(series).swapaxes(0, 1), blocks.as_tables(blocks.weights)[:, None]
        self._delays = np.arange(max(int(_LATEST * blocks.length), 1))
        self._length = next_fast_len(blocks.length + len(self._delays), real=True)
        self._present = rfft(self._weights**2, self._length)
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
        """The plant and the dead time that fit best. The arrays' axes are the plants, the runs, the series and time."""
        blocks, size, delays = self._blocks, self._length, self._delays
        own = orthonormal(blocks.as_tables(np.array([self._start_of(plant) for plant in plants])).swapaxes(1, 2))
        left = (self._series - self._series @ own.mT @ own) * self._weights
        joined = left.swapaxes(1, 2).reshape(len(plants), left.shape[2], -1)  # the runs end to end
        shared, target = orthonormal(joined[:, :-1]), joined[:, -1:]
        target = target - target @ shared.mT @ shared
        common = np.hstack([target, shared]).reshape(len(plants), -1, *self._drive.shape).swapaxes(1, 2)

        responses = np.array([plant.sooner(blocks.centre).respond(self._drive) for plant in plants])[:, :, None]
        spectra, of_squares = rfft([responses, responses**2], size).conj()

        def products(series: Floats) -> Floats:
            return np.asarray(rfft(series * self._weights, size) * spectra)

        # What the runs share is summed over them before it is squared, and what is each one's own is squared first.
        summed = np.hstack([products(common).sum(axis=1), (self._present * of_squares).sum(axis=1)])
        summed, each = (irfft(part, size)[..., : len(delays)] for part in (summed, products(own)))
        cross, energy = summed[:, 0], summed[:, -1]
        unshared = energy - np.sum(each**2, axis=(1, 2)) - np.sum(summed[:, 1:-1] ** 2, axis=1)
        unshared = np.maximum(unshared, 1e-9 * energy.max(axis=1, keepdims=True) + 1e-100)
        total = np.vecdot(target, target) + 1e-100
        errors = np.log(np.maximum(total - cross**2 / unshared, 1e-6 * total)) + _THRIFT * np.log1p(delays)
        best, delay = divmod(int(errors.argmin()), len(delays))
        return Guess(float(errors[best, delay]), replace(plants[best], dead_time=float(delay)))

    def _start_of(self, plant: Plant) -> Floats:
        """The offset, and the main ways in which a run may have begun."""
        form = Form(0, start="free" if plant.integrators == 2 else "level")
        return background(self._blocks, form, System(plant))[: 1 if self._at_rest else 2 + (plant.integrators == 2)]
