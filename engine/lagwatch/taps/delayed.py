"""The taps under `min_delay`: u waits in a line for that long, and the wait is added to every lag that is reported."""

import struct
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from ..analysis import Outcome
from ..config import Config
from ..record import PAIR, Floats, Record
from ..results import Convergence, Estimate, Event, Model, Taps, Trace
from ..runtime.codec import Saved
from .peer import TapsAnalysis

_SAVED_AS = "delay_line"
_COUNTS = struct.Struct("<qq")
_Found = TypeVar("_Found", Estimate, Model)


def _inner(config: Config) -> Config:
    """A controller shows at lag 0, which is not among these lags."""
    return config.model_copy(update={"loop": "open"})


@dataclass(eq=False)
class DelayedTaps(TapsAnalysis):
    """See `ModelFinder`. The wait is a whole number of blocks."""

    line: Floats = field(default_factory=lambda: np.empty(0))
    """The latest values of u, each at its sample's number modulo the length."""
    lost: int = 0
    """Slots in which u or y was missing as it came."""
    begins: int = -1
    """The first sample whose delayed u is known, or -1 while no u has come. The y before it is of no use."""

    @classmethod
    def new(cls, config: Config, run: int) -> Self:
        taps, is_zero = super().new(_inner(config), run), config.start == "zero"
        taps.line = np.full(config.lags_skipped * config.least_block, 0.0 if is_zero else np.nan)
        taps.begins = 0 if is_zero else -1
        return taps

    @classmethod
    def restored(cls, config: Config, saved: Saved) -> Self:
        data = saved.arrays.pop(_SAVED_AS)
        taps = super().restored(_inner(config), saved)
        taps.lost, taps.begins = _COUNTS.unpack_from(data)
        line = np.frombuffer(data, "<f8", offset=_COUNTS.size)
        taps.line = line.reshape(config.lags_skipped * config.least_block).astype(np.float64)
        return taps

    def save(self, saved: Saved) -> None:
        super().save(saved)
        saved.arrays[_SAVED_AS] = _COUNTS.pack(self.lost, self.begins) + self.line.astype("<f8").tobytes()

    def copy(self) -> Self:
        return replace(self, machine=self.machine.copy(), line=self.line.copy())

    def take(self, record: Record, so_far: Outcome) -> Outcome:
        config, first, length = self.machine.config, self.samples, len(self.line)
        u, y = (_within(*pair) for pair in ((record.u, config.u_range), (record.y, config.y_range)))
        self.lost += int(np.count_nonzero(np.isnan(u) | np.isnan(y)))
        places = np.arange(first, first + len(u))
        delayed = np.concatenate((self.line[places[:length] % length], u[:-length]))
        if self.begins < 0 and len(known := np.flatnonzero(~np.isnan(u))):
            self.begins = first + int(known[0]) + length * (config.start == "running")
            if config.start == "steady":  # u rested at its first value, so the line held that
                delayed[known[0] : known[0] + length] = self.line[:] = u[known[0]]
                u[: known[0]] = u[known[0]]
        self.line[places[-length:] % length] = u[-length:]
        y[: len(y) if self.begins < 0 else max(0, self.begins - first)] = np.nan
        outcome = super().take(Record(PAIR, np.column_stack((delayed, y))), so_far)
        if self._traces:
            self._traces[-1][self._traces[-1][:, 1] > 0, :2] += config.lags_skipped
        return self._with_wait(outcome)

    def skip(self, count: int, so_far: Outcome) -> Outcome:
        emptying = min(count, len(self.line))
        events = self.take(Record(PAIR, np.full((emptying, 2), np.nan)), so_far).events
        self.lost += count - emptying
        return self._with_wait(super().skip(count - emptying, so_far)).with_events(events)

    def describe(self, status: dict[str, Any]) -> None:
        super().describe(status)
        status["missing"] = self.lost
        if status["estimate"] is not None:
            status["estimate"] = self._later(Estimate(**status["estimate"]))
        elif self.machine.config.start == "running" and not 0 <= self.begins <= self.samples:
            wait = len(self.line) if self.begins < 0 else self.begins - self.samples
            status["samples_needed"] += wait + self.machine.count("block_slots")
        if (last := status["last_converged"]) is not None:
            status["last_converged"] = Convergence(**dict(last) | {"estimate": self._later(last.estimate)})

    def history(self) -> Trace:
        trace, lags = super().history(), self.machine.config.lags_skipped
        return trace.model_copy(update={name: [lag + lags for lag in trace[name]] for name in ("d", "m")})

    def model(self) -> Model:
        model, config = super().model(), self.machine.config
        zeros, response = [0.0] * config.lags_skipped, model.frequency_response
        wait = config.seconds_in(len(self.line)) or len(self.line)
        phase = np.array(response.phase) - 2 * np.pi * wait * np.array(response.frequency)
        return self._later(model).model_copy(
            update={name: zeros + model[name] for name in ("taps", "std", "step_response")}
            | {
                "smooth": Taps(taps=zeros + model.smooth.taps, std=zeros + model.smooth.std),
                "frequency_response": response.model_copy(update={"phase": phase.tolist()}),
            }
        )

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.line.nbytes

    @property
    def missing(self) -> int:
        return self.lost

    def _with_wait(self, outcome: Outcome) -> Outcome:
        def later(event: Event) -> Event:
            return event.model_copy(update={"estimate": event.estimate and self._later(event.estimate)})

        return outcome._replace(events=list(map(later, outcome.events)))

    def _later(self, found: _Found) -> _Found:
        config = self.machine.config
        delay = {name: found.delay[name] + config.lags_skipped for name in ("lag", "low", "high")}
        seconds = config.seconds_in(delay["lag"] * config.least_block)
        window = {"d": found.d + config.lags_skipped, "m": found.m + config.lags_skipped}
        return found.model_copy(update=window | {"delay": found.delay.model_copy(update=delay | {"seconds": seconds})})


def _within(values: Floats, limits: tuple[float, float] | None) -> Floats:
    low, high = limits or (-np.inf, np.inf)
    return np.where((low <= values) & (values <= high), values, np.nan)
