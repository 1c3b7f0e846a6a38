"""The identifier: samples in; the window, the delay and events out. `machine` does the work behind it."""

import copy
import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import to_json

from .config import Config
from .errors import SampleError
from .oscillations.results import Spectrum
from .record import as_samples
from .results import Event, Model, Status, Trace
from .runtime import codec
from .runtime.jit import collector_paused
from .taps.intake.stream import GAP, LONGEST_GAP, check_journal
from .taps.machine.fixed_block import FixedBlockIdentifier
from .taps.machine.history import trace_of
from .taps.machine.metered import Metered
from .taps.machine.search import SearchingIdentifier
from .taps.machine.state import restore

if TYPE_CHECKING:
    from .oscillations.meter import Meter

_METER = "meter"
"""The meter's name among the saved arrays."""
_MOST_SAMPLES = 2**62
"""Gaps may take the sample count this far, which leaves a 64-bit integer room for any real samples after them."""


def _machine_for(config: Config) -> type[FixedBlockIdentifier]:
    return SearchingIdentifier if config.decimate == "auto" else FixedBlockIdentifier


def _meter_for(config: Config, saved: bytes | None) -> "Meter | None":
    if config.oscillations is None:
        return None
    from .oscillations.meter import Meter  # SciPy's filters take a while to import

    return Meter(config) if saved is None else Meter.from_bytes(config, saved)


class Identifier:
    """Identifies one plant from a stream of samples. It is not safe to share between threads.

    >>> rng = np.random.default_rng(0)
    >>> u = rng.choice([-1.0, 1.0], 500)
    >>> y = np.convolve(u, [0, 0, 1, 0.5])[:500] + 0.05 * rng.normal(size=500)
    >>> plant = Identifier(Config(max_length=16))
    >>> [event.type for event in plant.update(u, y)]
    ['converged']
    >>> plant.status().estimate.delay.lag
    2
    """

    def __init__(self, config: Config | Mapping[str, Any] | None = None, *, run: int = 1) -> None:
        config = config if isinstance(config, Config) else Config.model_validate(dict(config or {}))
        self._machine = _machine_for(config).new(config, run)
        meter = _meter_for(config, None)
        self._metered = Metered(self._machine, meter) if meter else None

    @property
    def config(self) -> Config:
        """The settings."""
        return self._machine.config

    @property
    def run(self) -> int:
        """The number of the present run."""
        return self._machine.count("run")

    @property
    def samples(self) -> int:
        """Slots on the sample clock so far, missing ones included."""
        return self._machine.count("samples")

    @property
    def missing(self) -> int:
        """Slots so far in which u or y was missing or out of range."""
        return self._machine.count("missing") - (self._metered.meter.before_input if self._metered else 0)

    @property
    def snapshot_at(self) -> int:
        """`samples` at the last refresh. `to_bytes` is smallest, and quickest to load, just after one."""
        return int(self._machine.snapshot.variables["samples"])

    @property
    def nbytes(self) -> int:
        """About how much memory this identifier holds."""
        arrays, saved = self._machine.state, self._machine.snapshot.arrays.values()
        meter = self._metered.meter.nbytes if self._metered else 0
        return int(arrays.nbytes) + sum(map(len, saved)) + meter + 16_000

    def update(self, u: ArrayLike | None, y: ArrayLike | None) -> list[Event]:
        """Take one sample, or arrays of them, and return the events that they cause. NaN and None are missing values.

        With the setting `oscillations`, u may be None for any number of values of y.

        Raises:
            SampleError: for unequal lengths or a value that isn't a number within 1e30. No sample is then taken.
        """
        return (self._metered or self._machine).take(self._samples(u, y))

    def update_traced(self, u: ArrayLike | None, y: ArrayLike | None) -> tuple[list[Event], Trace]:
        """As `update`, and also return the estimate after each sample."""
        samples, first = self._samples(u, y), self.samples + 1
        trace = np.zeros((len(samples), 3))
        events = (self._metered or self._machine).take(samples, trace)
        blank = trace[:, 1] == 0

        def column(values: Any) -> list[Any]:
            return list(np.ma.masked_array(values, blank).tolist() if blank.any() else values.tolist())

        d, m = column(trace[:, 0].astype(int)), column(trace[:, 1].astype(int))
        sample = list(range(first, first + len(samples)))
        return events, Trace.model_construct(sample=sample, d=d, m=m, snr_db=column(trace[:, 2]))

    def _samples(self, u: Any, y: Any) -> Any:
        return as_samples(np.full(np.size(y), np.nan) if u is None and self._metered else u, y)

    def skip(self, count: int) -> list[Event]:
        """Take a gap of `count` missing samples, at constant cost."""
        count = operator.index(count)
        if not 0 <= count <= _MOST_SAMPLES - self.samples:
            raise SampleError(f"a gap of {count} samples is negative or overflows the sample count")
        whole, rest = divmod(count, LONGEST_GAP)
        gaps = [(GAP, size) for size in [LONGEST_GAP] * whole + [rest] if size]
        return (self._metered or self._machine).take(np.array(gaps, np.float64).reshape(-1, 2))

    def status(self) -> Status:
        """Where the identifier stands after the latest sample."""
        return (self._metered or self._machine).status()

    def status_json(self) -> bytes:
        """The status as JSON, which is quicker than making it and then writing it."""
        return to_json(self._metered.status()) if self._metered else self._machine.status_json()

    def history(self) -> Trace:
        """The estimates over this run, thinned evenly to at most 513 points, of which the last is the latest."""
        return trace_of(self._machine.state)

    def model(self) -> Model:
        """The plant's model. This takes far longer than a sample does, and changes nothing.

        Raises:
            WarmingUpError: while there is no estimate.
        """
        return self._machine.model()

    def spectrum(self) -> Spectrum:
        """y's spectrum with its fit, and the modes over time.

        Raises:
            ValueError: without the setting `oscillations`.
        """
        if self._metered is None:
            raise ValueError("only an identifier with the setting oscillations has a spectrum")
        return self._metered.meter.spectrum()

    def copy(self) -> Self:
        """An independent identifier in the same state."""
        twin = copy.copy(self)
        twin._metered = self._metered.copy() if self._metered else None
        twin._machine = twin._metered.machine if twin._metered else self._machine.copy()
        return twin

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned format that every later release reads."""
        return self._machine.to_bytes({_METER: self._metered.meter.to_bytes()} if self._metered else {})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore what `to_bytes` saved.

        Raises:
            NewerStateError: if a later release saved it.
            StateError: if it is damaged.
        """
        with codec.decoded(data) as (config, snapshot, journal):
            check_journal(journal)
            meter = _meter_for(config, snapshot.arrays.pop(_METER) if config.oscillations else None)
            state = restore(config, snapshot)
        plant = cls.__new__(cls)
        plant._machine = _machine_for(config).restored(config, state, snapshot, journal)
        plant._metered = Metered(plant._machine, meter) if meter else None
        return plant


def warm_up() -> None:
    """Compile the kernels, or load them from the disk cache, so that no later call waits for that."""
    with collector_paused():
        plant = Identifier(Config(max_length=2))
        u = np.sin(np.arange(80.0) ** 2)
        plant.update(u, u)
        plant.model()
