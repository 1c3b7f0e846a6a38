"""First guesses for the fit: every whole dead time, tried at once by FFT, for each of a ladder of lags."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from .blocks import Blocks
from .forms import Fit, Form, fit_form
from .plant import Plant

_LATEST = 0.6
"""The longest dead time tried, as a share of the record."""
_RING_DAMPING = 0.25
_INVERSE_LEADS = (-0.3, -0.9)  # of the lags
_THRIFT = 0.02
"""An input that repeats fits again one period later. So each factor of e in the dead time must cut the error by this
share."""


@dataclass(frozen=True, order=True)
class Guess:
    """A plant, ordered by the log of its squared error."""

    error: float
    plant: Plant = field(compare=False)


class Guesses:
    """The best plant of the grid, in each of four families."""

    def __init__(self, blocks: Blocks, at_rest: bool) -> None:
        self._blocks, self._at_rest = blocks, at_rest
        count = len(blocks.u)
        self._delays = np.arange(max(int(_LATEST * count), 1))
        self._length = next_fast_len(count + len(self._delays), real=True)
        present = np.zeros(count)
        present[blocks.rows] = 1.0
        self._present = rfft(present, self._length)
        lags = np.geomspace(0.3, count, round(math.log2(count)) + 3).tolist()
        swings = np.geomspace(0.7, count / 8, round(1.5 * math.log2(count))).tolist()
        self.lag = self._best([Plant(0.0, lag) for lag in lags])
        self.ring = self._best([Plant(0.0, 2 * _RING_DAMPING * time, time**2) for time in swings])
        shapes = [(lag, lead) for lag in lags[2:-2] for lead in _INVERSE_LEADS]
        self.inverse = self._best([Plant(0.0, lag, 0.2 * lag**2, lead=lead * lag) for lag, lead in shapes])
        self.integrator = self._best([Plant(0.0, integrating=True)])

    def rough_fit(self) -> Fit:
        """The best of them, by simulation error, with its parameters refined."""
        plant = min(self.lag, self.ring, self.inverse, self.integrator).plant
        lags = 2 if plant.lag_product else int(not plant.integrating)
        form = Form(lags, plant.integrating, plant.rings, bool(plant.lead), self._at_rest)
        return fit_form(self._blocks, form, plant)

    def _best(self, plants: list[Plant]) -> Guess:
        return min(map(self._best_delay, plants))

    def _best_delay(self, plant: Plant) -> Guess:
        """The plant with the dead time that fits best."""
        blocks = self._blocks
        background = [np.ones(len(blocks.rows))] + ([] if self._at_rest else [plant.unit_step(blocks.time)[0]])
        basis = np.linalg.qr(np.array(background).T)[0].T
        target = blocks.y - (basis @ blocks.y) @ basis
        series = np.zeros((len(basis) + 1, len(blocks.u)))
        series[:, blocks.rows] = np.vstack([target, basis])
        response = replace(plant, dead_time=-blocks.centre).respond(blocks.u)
        spectra = rfft([response, response**2], self._length).conj()
        products = np.vstack([rfft(series, self._length) * spectra[0], self._present * spectra[1]])
        cross, *shared, energy = irfft(products, self._length)[:, self._delays]
        own = np.maximum(energy - np.sum(np.square(shared), axis=0), 1e-9 * energy.max() + 1e-100)
        total = float(target @ target) + 1e-100
        errors = np.log(np.maximum(total - cross**2 / own, 1e-6 * total)) + _THRIFT * np.log1p(self._delays)
        return Guess(float(errors.min()), replace(plant, dead_time=float(errors.argmin())))
