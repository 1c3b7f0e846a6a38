"""The identifier: samples in; a status, models and events out. It holds the analyses that its settings ask for."""

import copy
import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic_core import to_json

from .analysis import Analysis, ModelFinder, Outcome
from .config import Config
from .errors import SampleError
from .oscillations.results import Spectrum
from .record import LOAD, PAIR, Record, as_samples
from .results import Event, Model, Status, Trace
from .runtime import codec
from .runtime.jit import collector_paused
from .taps.delayed import DelayedTaps
from .taps.peer import TapsAnalysis

if TYPE_CHECKING:
    from .oscillations.peer import OscillationAnalysis
    from .process.live.peer import ProcessAnalysis
    from .timing.successive import Frames

_MOST_SAMPLES = 2**62
"""Gaps may take the sample count this far, which leaves a 64-bit integer room for any real samples after them."""
_FRAMES = "frames"

Loads = Mapping[str, ArrayLike]


def _kinds(config: Config) -> list[type[Analysis]]:
    """The analyses that the settings ask for, in the order in which they take samples."""
    taps = DelayedTaps if config.lags_skipped else TapsAnalysis
    kinds: list[type[Analysis]] = [] if config.method == "process" else [taps]
    if config.method != "taps":
        from .process.live.peer import ProcessAnalysis  # SciPy's optimisers take a while to import

        kinds.append(ProcessAnalysis)
    if config.oscillations is not None:
        from .oscillations.peer import OscillationAnalysis  # SciPy's filters take a while to import

        kinds.append(OscillationAnalysis)
    return kinds


def check_loads(columns: Sequence[str], config: Config) -> None:
    """Raise `SampleError` for a load that the settings don't name."""
    for column in columns[2:]:
        if column.startswith(LOAD) and (name := column.removeprefix(LOAD)) not in config.loads:
            raise SampleError(f"the load {name[:40]!a} is not declared; add it to the setting loads")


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

    config: Config
    """The settings. They can't be changed."""

    def __init__(self, config: Config | Mapping[str, Any] | None = None, *, run: int = 1) -> None:
        config = config if isinstance(config, Config) else Config.model_validate(dict(config or {}))
        self._hold(config, [kind.new(config, run) for kind in _kinds(config)])

    def _hold(self, config: Config, analyses: Sequence[Analysis]) -> None:
        self.config, self._analyses = config, tuple(analyses)
        self._frames: Frames | None = None
        self._oscillations = cast("OscillationAnalysis", analyses[-1]) if config.oscillations else None
        self._finders = cast(Sequence[ModelFinder], analyses[:-1] if config.oscillations else analyses)
        self._taps = analyses[0] if isinstance(analyses[0], TapsAnalysis) else None
        self._process = None if config.method == "taps" else cast("ProcessAnalysis", self._finders[-1])
        # A sample costs the taps microseconds, so when they are alone the commonest calls go straight to them.
        self._alone = self._taps.machine if self._taps and len(analyses) == 1 and not config.lags_skipped else None

    @property
    def run(self) -> int:
        """The number of the present run."""
        return self._finders[-1].run

    @property
    def samples(self) -> int:
        """Slots on the sample clock so far, missing ones included."""
        return self._finders[-1].samples

    @property
    def missing(self) -> int:
        """Slots so far in which u or y was missing or out of range."""
        return self._finders[-1].missing - (self._oscillations.meter.before_input if self._oscillations else 0)

    @property
    def snapshot_at(self) -> int:
        """`samples` at the last refresh or fit. `to_bytes` is smallest, and quickest to load, just after one."""
        return int(max(map(operator.attrgetter("snapshot_at"), self._analyses)))

    @property
    def fits(self) -> int:
        """How often the process model has been fitted. A fit takes far longer than saving the state after it does."""
        return self._process.fits if self._process else 0

    @property
    def run_start(self) -> int | None:
        """The present run's first sample, counted from 1. None where `method` is "taps", whose events tell it."""
        return self._process.run_start if self._process else None

    def may_fit(self, samples: Record | int) -> bool:
        """False if taking a record, or so many samples of any values, surely won't fit the process model."""
        return self._process is not None and self._process.may_fit(samples)

    @property
    def nbytes(self) -> int:
        """About how much memory this identifier holds."""
        return sum(map(operator.attrgetter("nbytes"), self._analyses)) + 16_000

    def update(
        self,
        u: ArrayLike | None,
        y: ArrayLike | None,
        setpoint: ArrayLike | None = None,
        manual: ArrayLike | None = None,
        loads: Loads | None = None,
    ) -> list[Event]:
        """Take one sample, or arrays of them, and return the events that they cause. NaN and None are missing values.

        Only the process model reads `setpoint`, `manual` (true while the loop is in manual) and `loads`. With the
        setting `oscillations`, u may be None for any number of values of y. Pandas Series whose index holds dates or
        durations are placed on their own stamps, so that a missing row is a missing sample.

        Raises:
            SampleError: for unequal lengths or a value that isn't a number within 1e30. No sample is then taken.
        """
        if self._alone and setpoint is None and manual is None and loads is None and not hasattr(y, "iloc"):
            return self._alone.take(as_samples(u, y))
        events = []
        for missed, record in self._stretches(u, y, setpoint, manual, loads):
            events += (self.skip(missed) if missed else []) + self._take(record)
        return events

    def update_traced(
        self,
        u: ArrayLike | None,
        y: ArrayLike | None,
        setpoint: ArrayLike | None = None,
        manual: ArrayLike | None = None,
        loads: Loads | None = None,
    ) -> tuple[list[Event], Trace]:
        """As `update`, and also return the taps' estimate after each sample."""
        events, whole = [], Trace(sample=[], d=[], m=[], snr_db=[])
        for missed, record in self._stretches(u, y, setpoint, manual, loads):
            events += self.skip(missed) if missed else []
            caused, trace = self.take_traced(record)
            events += caused
            for name, column in trace:
                whole[name].extend(column)
        return events, whole

    def take(self, record: Record) -> list[Event]:
        """As `update`, for samples that are in a record already."""
        record.check()
        if self._alone:
            return self._alone.take(np.array(record.values[:, :2], np.float64, order="C"))
        return self._take(record)

    def take_traced(self, record: Record) -> tuple[list[Event], Trace]:
        """As `update_traced`, for samples that are in a record already."""
        first, trace = self.samples + 1, np.zeros((len(record), 3))
        if self._taps is None:
            events = self.take(record)
        else:
            record.check()
            with self._taps.tracing() as tables:
                events = self._take(record)
            for table in tables:  # the taps pass over the samples before a first u
                trace[len(trace) - len(table) :] = table
        blank = trace[:, 1] == 0

        def column(values: Any) -> list[Any]:
            return list(np.ma.masked_array(values, blank).tolist() if blank.any() else values.tolist())

        d, m = column(trace[:, 0].astype(int)), column(trace[:, 1].astype(int))
        sample = list(range(first, first + len(record)))
        return events, Trace.model_construct(sample=sample, d=d, m=m, snr_db=column(trace[:, 2]))

    def _stretches(self, u: Any, y: Any, setpoint: Any, manual: Any, loads: Loads | None) -> list[tuple[int, Record]]:
        """The samples as records, each after the count of the samples that its stamps show to be missing before it."""
        if u is None and self._oscillations:
            u = np.full(len(y) if isinstance(y, list | tuple) else np.size(y), np.nan)
        if hasattr(y, "iloc"):
            from .timing import series, successive

            if (batch := series.batch_of(u, y, setpoint, manual, loads)) is not None:
                if self._process:
                    check_loads([*PAIR, *batch.further], self.config)
                self._frames = self._frames or successive.Frames(self.config.sample_period)
                return self._frames.stretches(batch)
        return [(0, Record.of(u, y, setpoint, manual, loads))]

    def _take(self, record: Record) -> list[Event]:
        if self._process:
            check_loads(record.columns, self.config)
        # Where y is watched by itself, the search for a model rests until a value of u has come.
        resting = self._oscillations.output_only(record) if self._oscillations else 0
        if resting:
            self._skip(self._finders, resting)
        outcome, rest = Outcome([], self.run), record[resting:] if resting else record
        for finder in self._finders if len(rest) else ():
            outcome = finder.take(rest, outcome)
        return (self._oscillations.take(record, outcome) if self._oscillations else outcome).events

    def skip(self, count: int) -> list[Event]:
        """Take a gap of `count` missing samples, at constant cost."""
        count = operator.index(count)
        if not 0 <= count <= _MOST_SAMPLES - self.samples:
            raise SampleError(f"a gap of {count} samples is negative or overflows the sample count")
        return self._skip(self._analyses, count)

    def _skip(self, analyses: Sequence[Analysis], count: int) -> list[Event]:
        outcome = Outcome([], self.run)
        for analysis in analyses:
            outcome = analysis.skip(count, outcome)
        return outcome.events

    def status(self) -> Status:
        """Where the identifier stands after the latest sample."""
        fields: dict[str, Any] = {"config": self.config, "warnings": []}
        for analysis in self._analyses:
            analysis.describe(fields)
        return Status(**fields)

    def status_json(self) -> bytes:
        """The status as JSON, which is quicker than making it and then writing it."""
        if self._alone:
            return self._alone.status_json()
        return self._process.status_json() if self._process and len(self._analyses) == 1 else to_json(self.status())

    def history(self) -> Trace:
        """The taps' estimates over this run, thinned evenly to at most 513 points, of which the last is the latest."""
        return self._taps.history() if self._taps else Trace(sample=[], d=[], m=[], snr_db=[])

    def model(self) -> Model:
        """The taps' model of the plant. This takes far longer than a sample does, and changes nothing.

        Raises:
            WarmingUpError: while there is no estimate.
            ValueError: if the settings ask for no taps.
        """
        if self._taps is None:
            raise ValueError('this identifier finds no taps; read its status\'s process, or set method to "auto"')
        return self._taps.model()

    def spectrum(self) -> Spectrum:
        """y's spectrum with its fit, and the modes over time.

        Raises:
            ValueError: without the setting `oscillations`.
        """
        if self._oscillations is None:
            raise ValueError("only an identifier with the setting oscillations has a spectrum")
        return self._oscillations.meter.spectrum()

    def copy(self) -> Self:
        """An independent identifier in the same state."""
        twin = copy.copy(self)
        twin._hold(self.config, [analysis.copy() for analysis in self._analyses])
        twin._frames = copy.copy(self._frames)
        return twin

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned format that every later release reads."""
        saved = codec.Saved()
        for analysis in self._analyses:
            analysis.save(saved)
        if self._frames:
            saved.arrays[_FRAMES] = self._frames.to_bytes()
        return codec.encode(self.config, saved)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Restore what `to_bytes` saved.

        Raises:
            NewerStateError: if a later release saved it.
            StateError: if it is damaged.
        """
        plant = cls.__new__(cls)
        with codec.decoded(data) as (config, saved):
            frames = saved.arrays.pop(_FRAMES, None)
            plant._hold(config, [kind.restored(config, saved) for kind in reversed(_kinds(config))][::-1])
            if frames:
                from .timing import successive

                plant._frames = successive.Frames.from_bytes(frames)
        return plant


def warm_up() -> None:
    """Compile the kernels, or load them from the disk cache, so that no later call waits for that."""
    with collector_paused():
        plant = Identifier(Config(max_length=2))
        u = np.sin(np.arange(80.0) ** 2)
        plant.update(u, u)
        plant.model()
