"""The terms of a model.

y is a weighted sum of *columns*. The *driven* ones are the responses to u and to the loads, and their weights are the
gains. The *background* ones are each run's own: its offset, its start and any drift. All the weights are solved for
inside the search over the dead time, the lags and the values of a departure.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dgesv

from .blocks import Blocks
from .departures import Departure
from .forms import Form, System
from .noise import NoiseModel
from .plant import Floats, Plant

_RIDGE = 1e-11


def regress(columns: Floats, targets: Floats) -> Floats:
    """The least-squares weights of the rows of `columns`, which may depend on one another, for one or more targets."""
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + _RIDGE) + 1e-100
    weights: Floats = dgesv(gram, columns @ targets.T)[2]  # NumPy's `solve` takes several times as long for these sizes
    return weights.T


def orthonormal(rows: Floats) -> Floats:
    """Rows that span the same space, in one table or in each of several. One that adds nothing becomes zeros."""
    basis, energies = np.zeros(rows.shape), np.vecdot(rows, rows)
    for index in range(rows.shape[-2]):
        left, earlier = rows[..., index, :], basis[..., :index, :]
        if index:
            left = left - np.vecmat(np.matvec(earlier, left), earlier)
        size = np.vecdot(left, left)
        basis[..., index, :] = left / np.sqrt(np.where(size > 1e-16 * energies[..., index], size, np.inf))[..., None]
    return basis


def response(blocks: Blocks, plant: Plant, drive: Floats) -> Floats:
    """A plant's response at the rows to a table like `Blocks.drive`, or to several."""
    return blocks.at_rows(plant.sooner(blocks.centre).respond(drive))


def load_drive(blocks: Blocks, name: str) -> Floats:
    """A load, less its first value in each run."""
    return np.asarray(blocks.loads[name] - blocks.loads[name][:, :1])


def background(blocks: Blocks, form: Form, model: System) -> Floats:
    """The columns that owe nothing to the logged inputs. Each run weighs them for itself. A drift's comes last."""
    plant, columns = model.plant.unit, []
    if form.start != "rest":
        columns.append(plant.step_response(blocks.time))
    if form.start == "free":
        columns += plant.decays(blocks.time) + [blocks.time**power for power in range(1, plant.integrators + 1)]
        columns += [decay for _, load in model.loads for decay in load.decays(blocks.time)[:1]]
    columns = [np.ones(len(blocks)), *(column * blocks.unrested for column in columns)]
    if len(blocks.pulses):
        columns += list(response(blocks, plant, blocks.pulses))
    return np.array(columns + [blocks.time] * form.drifts)


def without_background(blocks: Blocks, columns: Floats, series: Floats, noise: NoiseModel | None) -> Floats:
    """What background `columns` leave of each of the `series`, whitened if there is a `noise`, and weighted."""
    return Background(blocks, columns, noise).removed(series)[0]


class Background:
    """Background columns, ready to be taken off any series."""

    def __init__(self, blocks: Blocks, columns: Floats, noise: NoiseModel | None) -> None:
        self._blocks, self._noise = blocks, noise
        self._columns = columns if noise is None else noise.whiten(columns)
        grams = np.array([self._columns[:, rows] @ self._columns[:, rows].T for rows in blocks.parts])
        diagonals = np.einsum("rii->ri", grams)
        diagonals += diagonals * _RIDGE + 1e-100
        self._grams = grams

    def removed(self, series: Floats) -> tuple[Floats, Floats]:
        """What is left of each series, and the columns' weights in each run for each series."""
        left, taken = series.copy() if self._noise is None else self._noise.whiten(series), []
        for rows, gram in zip(self._blocks.parts, self._grams, strict=True):
            columns, part = self._columns[:, rows], left[:, rows]
            taken.append(weights := dgesv(gram, columns @ part.T)[2])
            part -= weights.T @ columns
        left *= self._blocks.weights
        return left, np.array(taken)


class Terms:
    """The columns of one form at any parameters. A derivative moves one input's parameters, so the rest are kept."""

    def __init__(self, blocks: Blocks, form: Form, like: System) -> None:
        self._blocks, self._form, self._like = blocks, form, like
        self._of_u = lru_cache(2)(self._responses_to_u)
        self._of_load = lru_cache(3 * len(like.loads))(self._responses_to_load)

    def driven(self, model: System) -> list[Floats]:
        of_loads = [column for name, load in model.loads for column in self._of_load(name, load)]
        return self._of_u(model.plant, model.departure) + of_loads

    def simulated(self, shape: Floats, weights: Floats, starts: Floats) -> Floats:
        """y by the model with these parameters. `starts` weighs each background column at each row."""
        model = self._form.model_of(shape.tolist(), self._like)
        start = np.einsum("ij,ij->j", starts, background(self._blocks, self._form, model))
        return np.asarray(weights @ np.array(self.driven(model)) + start)

    def _responses_to_load(self, name: str, load: Plant) -> list[Floats]:
        drive = load_drive(self._blocks, name)
        return [response(self._blocks, load.unit, drive)] + [self._blocks.at_rows(drive)] * bool(load.direct)

    def _responses_to_u(self, plant: Plant, departure: Departure) -> list[Floats]:
        blocks = self._blocks
        seen = plant.sooner(blocks.centre)
        return [blocks.at_rows(each) for each in seen.unit_responses(departure.drive(blocks, plant), self._form.lead)]
