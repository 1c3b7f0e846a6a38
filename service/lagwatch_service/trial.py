"""Run a file's samples through an identifier, and find out whether they need blocks."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

import lagwatch
from lagwatch import Config, Event, Status

from .batch import Batch

_CHUNK = 2048  # samples between looks at the progress and at Ctrl-C
_LONGEST_TRIAL = 200_000  # samples that a trial takes at most: some seconds of work, and enough for a lag of 5,000


def feed(
    config: Config, batch: Batch, report: Callable[[int], None] | None = None
) -> tuple["lagwatch.Identifier", list[Event]]:
    """Give a new identifier a batch that is on an even grid. `report` gets the count of rows done so far."""
    plant, events = lagwatch.Identifier(config), []  # which imports Numba only now
    seq = np.arange(len(batch)) if batch.seq is None else batch.seq
    edges = np.union1d(np.flatnonzero(np.diff(seq) > 1) + 1, [*range(0, len(batch), _CHUNK), len(batch)])
    for first, end in pairwise(edges.tolist()):
        if hole := int(seq[first]) - plant.samples:
            events += plant.skip(hole)
        events += plant.update(batch.u[first:end], batch.y[first:end])
        if report:
            report(end)
    return plant, events


def _tried(config: Config, batch: Batch, decimate: int | str) -> Status:
    part = slice(_LONGEST_TRIAL)
    start = replace(batch, u=batch.u[part], y=batch.y[part], seq=None if batch.seq is None else batch.seq[part])
    return feed(config.model_copy(update={"decimate": decimate, "after_converged": "stop"}), start)[0].status()


def needs_blocks(config: Config, batch: Batch) -> bool:
    """Whether single samples give no sound answer, and the block size that "auto" finds does better."""
    if len(batch) < 2 * config.rows_to_stop:  # too short for blocks of two
        return False
    single = _tried(config, batch, 1)
    if single.state == "converged":
        return False
    searched = _tried(config, batch, "auto")
    is_cut = any(warning.code == "response_truncated" for warning in single.warnings)
    is_better = searched.state == "converged" or (is_cut and searched.state == "estimating")
    return searched.block > 1 and is_better
