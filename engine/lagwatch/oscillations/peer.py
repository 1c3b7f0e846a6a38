"""The meter as one of an identifier's analyses."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..analysis import Outcome
from ..config import Config
from ..record import Record
from ..results import Event
from ..runtime.codec import Saved
from .alarms import Change
from .meter import Meter

_SAVED_AS = "meter"


@dataclass(eq=False)
class OscillationAnalysis:
    """See `Analysis`. Until a value of u has come, y is all that is expected, and its values don't count as missing."""

    config: Config
    meter: Meter
    snapshot_at = 0

    @classmethod
    def new(cls, config: Config, run: int) -> Self:
        return cls(config, Meter(config))

    @classmethod
    def restored(cls, config: Config, saved: Saved) -> Self:
        return cls(config, Meter.from_bytes(config, saved.arrays.pop(_SAVED_AS)))

    def save(self, saved: Saved) -> None:
        saved.arrays[_SAVED_AS] = self.meter.to_bytes()

    def copy(self) -> Self:
        return type(self)(self.config, self.meter.copy())

    def take(self, record: Record, so_far: Outcome) -> Outcome:
        if not self.meter.has_input:
            y, (low, high) = record.y[: self.output_only(record)], self.config.y_range or (-np.inf, np.inf)
            self.meter.before_input += int(np.count_nonzero((low <= y) & (y <= high)))
            self.meter.has_input = len(y) < len(record)
        return _with_alarms(so_far, self.meter.take(record.y))

    def skip(self, count: int, so_far: Outcome) -> Outcome:
        return _with_alarms(so_far, self.meter.skip(count))

    def describe(self, status: dict[str, Any]) -> None:
        status["warnings"] = (status["warnings"] if self.meter.has_input else []) + self.meter.warnings()
        if not self.meter.has_input:  # no model of a plant is awaited, so the meter says how far the session is
            needed = self.meter.samples_needed
            status.update(state="warming_up" if needed else "estimating", samples_needed=needed)
        status["missing"] -= self.meter.before_input
        status["oscillations"] = self.meter.report()

    @property
    def nbytes(self) -> int:
        return self.meter.nbytes

    def output_only(self, record: Record) -> int:
        """How many of the next samples come before the stream's first value of u."""
        if self.meter.has_input:
            return 0
        inputs = np.flatnonzero(~np.isnan(record.u))
        return int(inputs[0]) if len(inputs) else len(record)


def _with_alarms(so_far: Outcome, changes: list[tuple[int, Change]]) -> Outcome:
    return so_far.with_events(
        [
            Event(type=kind, run=so_far.run_at(sample), sample=sample, estimate=None, **dict(alarm))
            for sample, (kind, alarm) in changes
        ]
    )
