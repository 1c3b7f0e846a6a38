"""The taps as one of an identifier's analyses. They read u and y alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..analysis import Outcome
from ..config import Config
from ..record import Floats, Record
from ..results import Model, Trace
from ..runtime.codec import Saved
from .intake.journal import GAP, LONGEST_GAP, check_journal
from .machine.fixed_block import FixedBlockIdentifier
from .machine.history import trace_of
from .machine.search import SearchingIdentifier
from .machine.state import Snapshot, restore

_JOURNAL = "journal"


def _machine_for(config: Config) -> type[FixedBlockIdentifier]:
    return SearchingIdentifier if config.decimate == "auto" else FixedBlockIdentifier


@dataclass(eq=False)
class TapsAnalysis:
    """See `ModelFinder`."""

    machine: FixedBlockIdentifier
    _traces: list[Floats] | None = None

    @classmethod
    def new(cls, config: Config, run: int) -> Self:
        return cls(_machine_for(config).new(config, run))

    @classmethod
    def restored(cls, config: Config, saved: Saved) -> Self:
        """The taps own all that the other analyses have not taken out of `saved`."""
        journal = np.frombuffer(saved.arrays.pop(_JOURNAL), "<f8").reshape(-1, 2).astype(np.float64)
        check_journal(journal)
        snapshot = Snapshot(saved.variables, saved.arrays, saved.warnings, saved.last_converged)
        return cls(_machine_for(config).restored(config, restore(config, snapshot), snapshot, journal))

    def save(self, saved: Saved) -> None:
        """The snapshot at the last refresh, and the samples since."""
        state = self.machine.state
        saved.variables, arrays, saved.warnings, saved.last_converged = self.machine.snapshot
        saved.arrays |= arrays | {_JOURNAL: state.journal[: state.journal_size[0]].astype("<f8").tobytes()}

    def copy(self) -> Self:
        return type(self)(self.machine.copy())

    def take(self, record: Record, so_far: Outcome) -> Outcome:
        pairs = np.array(record.values[:, :2], np.float64, order="C")
        if self._traces is None:
            return Outcome(self.machine.take(pairs), self.run)
        self._traces.append(np.zeros((len(pairs), 3)))
        return Outcome(self.machine.take(pairs, self._traces[-1]), self.run)

    def skip(self, count: int, so_far: Outcome) -> Outcome:
        whole, rest = divmod(count, LONGEST_GAP)
        gaps = [(GAP, size) for size in [LONGEST_GAP] * whole + [rest] if size]
        return Outcome(self.machine.take(np.array(gaps, np.float64).reshape(-1, 2)), self.run)

    def describe(self, status: dict[str, Any]) -> None:
        status |= self.machine.changing_fields()
        status["last_converged"] = self.machine.snapshot.last_converged

    def history(self) -> Trace:
        """See `Identifier.history`."""
        return trace_of(self.machine.state)

    def model(self) -> Model:
        """See `Identifier.model`."""
        return self.machine.model()

    @contextmanager
    def tracing(self) -> Iterator[list[Floats]]:
        """Gather (d, m, snr_db) after each sample, as one table for each call of `take`."""
        self._traces = []
        try:
            yield self._traces
        finally:
            self._traces = None

    @property
    def nbytes(self) -> int:
        return int(self.machine.state.nbytes) + sum(map(len, self.machine.snapshot.arrays.values()))

    @property
    def snapshot_at(self) -> int:
        return int(self.machine.snapshot.variables["samples"])

    @property
    def run(self) -> int:
        return self.machine.count("run")

    @property
    def samples(self) -> int:
        return self.machine.count("samples")

    @property
    def missing(self) -> int:
        return self.machine.count("missing")
