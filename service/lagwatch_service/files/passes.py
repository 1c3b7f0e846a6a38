"""Pass a file's samples through an identifier: once, unless a block size or a `min_delay` must be chosen."""

from collections.abc import Callable, Container
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

import lagwatch
from lagwatch import Config, Event
from lagwatch.config import MAX_LENGTH, MAX_MIN_DELAY
from lagwatch.record import LOAD, PAIR

from ..batch import Batch
from .far_delay import reach_of

_TRIED = ("decimate", "min_delay", "max_length")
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


def best_pass(config: Config, batch: Batch, given: Container[str], report: Report | None = None) -> Pass:
    """Begin a pass under `config`; or with a `min_delay` or blocks, if it gives no sound answer and they do better.

    The settings that are `given` stay as they are.
    """
    plain = Pass(config, batch, report)
    is_short = len(batch) < 2 * config.rows_to_stop  # for blocks of two
    if config.method == "process" or not batch.has_u or is_short or "decimate" in given or config.min_delay:
        return plain
    if config.method != "taps":  # only the taps are on trial
        alone = best_pass(config.model_copy(update={"method": "taps", "loads": [], "probe": None}), batch, given).config
        return Pass(config.model_copy(update={name: getattr(alone, name) for name in _TRIED}), batch, report)
    if _until_converged(plain):
        return plain
    if far := _for_far_delay(config, batch, given):
        return Pass(far, batch, report)
    searched = Pass(config.model_copy(update={"decimate": "auto"}), batch, report)
    if (event := _until_converged(searched)) and event.estimate:
        return searched if (event.estimate.block or 1) > 1 else plain
    is_cut = any(warning.code == "response_truncated" for warning in plain.plant.status().warnings)
    status = searched.plant.status()
    return searched if is_cut and status.state == "estimating" and status.block > 1 else plain


def choices(before: Config, after: Config) -> list[str]:
    """Say what `best_pass` chose."""
    if after.min_delay != before.min_delay:
        longer = f" and max_length {after.max_length}" * (after.max_length != before.max_length)
        return [f"y follows u only after a long delay, so min_delay {after.min_delay}{longer} was used."]
    return ["Single samples give no sound answer, so decimate auto was used."] * (after.decimate != before.decimate)


def _for_far_delay(config: Config, batch: Batch, given: Container[str]) -> Config | None:
    """Settings whose lags hold a response that begins late, if any can."""
    if "min_delay" in given or (reach := reach_of(batch)) is None or reach.first < config.max_length / 2:
        return None
    # A faint first tap or tail may lie outside the reach.
    min_delay = min(reach.first - config.max_length // 8, MAX_MIN_DELAY)
    needed = 5 * (reach.last + 1 - min_delay) // 4
    if needed > (config.max_length if "max_length" in given or config.forgetting < 1 else MAX_LENGTH):
        return None
    far = config.model_copy(update={"min_delay": min_delay, "max_length": max(needed, config.max_length)})
    return far if len(batch) - min_delay > far.max_length + far.rows_to_stop else None


def _until_converged(trial: Pass) -> Event | None:
    end = min(len(trial.batch), _LONGEST_TRIAL)
    while trial.rows_done < end and not trial.convergence:
        trial.advance(min(trial.rows_done + _CHUNK, end))
    return trial.convergence
