"""An identifier with an oscillation meter beside it. Both get every sample."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ...results import Event, Status
from ...runtime.fields import Floats
from ..intake.stream import GAP
from .fixed_block import NO_TRACE, FixedBlockIdentifier

if TYPE_CHECKING:
    from ...oscillations.meter import Meter


@dataclass(eq=False)
class Metered:
    """Until a value of u has come, y is all that is expected: the taps rest, and y's values don't count as missing."""

    machine: FixedBlockIdentifier
    meter: "Meter"

    def copy(self) -> Self:
        """An independent one in the same state."""
        return replace(self, machine=self.machine.copy(), meter=self.meter.copy())

    def take(self, samples: Floats, trace: Floats = NO_TRACE) -> list[Event]:
        """Take rows (u, y), or entries of gaps, and return the events of both in order."""
        start, are_gaps = self.meter.samples, bool(len(samples)) and samples[0, 0] == GAP
        changes = self.meter.skip(sum(map(int, samples[:, 1]))) if are_gaps else self.meter.take(samples[:, 1])
        events, done = [], 0
        for sample, (kind, alarm) in changes:
            if not are_gaps:  # so that the alarm carries the run that stands at its sample
                events += self._identify(samples[done : sample - start], trace[done : sample - start])
                done = sample - start
            events.append(Event(type=kind, run=self.machine.count("run"), sample=sample, estimate=None, **dict(alarm)))
        return events + (self.machine.take(samples) if are_gaps else self._identify(samples[done:], trace[done:]))

    def _identify(self, samples: Floats, trace: Floats) -> list[Event]:
        meter = self.meter
        if meter.has_input:
            return self.machine.take(samples, trace)
        inputs = np.flatnonzero(~np.isnan(samples[:, 0]))
        alone, (low, high) = (
            inputs[0] if len(inputs) else len(samples),
            self.machine.config.y_range or (-np.inf, np.inf),
        )
        meter.before_input += int(np.count_nonzero((low <= samples[:alone, 1]) & (samples[:alone, 1] <= high)))
        meter.has_input = bool(len(inputs))
        if alone:
            self.machine.take(np.array([[GAP, alone]]))
        return self.machine.take(samples[alone:], trace[alone:]) if meter.has_input else []

    def status(self) -> Status:
        """Where both stand."""
        status, meter = self.machine.status(), self.meter
        warnings = (status.warnings if meter.has_input else []) + meter.warnings()
        missing = status.missing - meter.before_input
        return status.model_copy(update={"oscillations": meter.report(), "warnings": warnings, "missing": missing})
