"""Pass a file's samples through an identifier: once, unless a block size must be chosen."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

import lagwatch
from lagwatch import Config, Event
from lagwatch.record import LOAD, PAIR

from ..batch import Batch

BLOCKS_NOTE = "Single samples give no sound answer, so decimate auto was used."
_CHUNK = 2048  # samples between looks at the progress and at Ctrl-C
_LONGEST_TRIAL = 200_000  # samples that a trial takes at most: some seconds of work, and enough for a lag of 5,000

Report = Callable[[int], None]
"""Is told the count of rows done so far."""


@dataclass
class Pass:
    """A new identifier on its way through a batch that is on an even grid."""

    config: Config
    batch: Batch
    report: Report | None = None
    events: list[Event] = field(default_factory=list)
    rows_done: int = 0

    def __post_init__(self) -> None:
        self.plant = lagwatch.Identifier(self.config)  # which imports Numba only now
        batch, loads = self.batch, [LOAD + name for name in self.config.loads]
        further = [name for name in batch.further if name in loads or not name.startswith(LOAD)]
        self._record = batch.record.with_columns((*PAIR, *further))
        self._seq = np.arange(len(batch)) if batch.seq is None else batch.seq

    def advance(self, rows: int | None = None) -> "Pass":
        """Go on to this many rows, or to the end."""
        start, end = self.rows_done, len(self.batch) if rows is None else rows
        after_holes = start + 1 + np.flatnonzero(np.diff(self._seq[start:end]) > 1)
        for first, last in pairwise(np.union1d(after_holes, [*range(start, end, _CHUNK), end]).tolist()):
            if hole := int(self._seq[first]) - self.plant.samples:
                self.events += self.plant.skip(hole)
            self.events += self.plant.take(self._record[first:last])
            self.rows_done = last
            if self.report:
                self.report(last)
        return self

    @property
    def convergence(self) -> Event | None:
        """The first `converged` so far."""
        return next((event for event in self.events if event.type == "converged"), None)


def at_best_block(config: Config, batch: Batch, report: Report | None = None) -> Pass:
    """Begin a pass in single samples; or under "auto", if they give no sound answer and that does better."""
    single = Pass(config, batch, report)
    if config.method == "process" or len(batch) < 2 * config.rows_to_stop:  # no taps, or too short for blocks of two
        return single
    if config.method != "taps":  # only the taps are on trial
        alone = config.model_copy(update={"method": "taps", "loads": Config().loads, "probe": None})
        return Pass(config.model_copy(update={"decimate": at_best_block(alone, batch).config.decimate}), batch, report)
    if _until_converged(single):
        return single
    searched = Pass(config.model_copy(update={"decimate": "auto"}), batch, report)
    if (event := _until_converged(searched)) and event.estimate:
        return searched if (event.estimate.block or 1) > 1 else single
    is_cut = any(warning.code == "response_truncated" for warning in single.plant.status().warnings)
    status = searched.plant.status()
    return searched if is_cut and status.state == "estimating" and status.block > 1 else single


def _until_converged(trial: Pass) -> Event | None:
    end = min(len(trial.batch), _LONGEST_TRIAL)
    while trial.rows_done < end and not trial.convergence:
        trial.advance(min(trial.rows_done + _CHUNK, end))
    return trial.convergence
