"""The meter's state, and its way through the samples. It acts only at the end of a hop, so batching changes nothing."""

import copy
import math
import struct
from typing import NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter

from ..config import Config
from ..results import Mode, Oscillations, StatusWarning
from ..runtime.fields import Floats
from ..runtime.linalg import one_thread
from .alarms import Change, Standing, after_hop
from .analysis import analyse
from .bursts import SETTLED, Usual, find_burst, usual_power
from .front import Front
from .plan import plan_for
from .results import ModesAt, Spectrum

_HISTORY = 180
"""Fits whose modes are kept: three hours' worth, by default."""
_PLOTTED = 600
_LENGTH = struct.Struct("<I")


class _Findings(NamedTuple):
    seconds: float = 0.0
    modes: tuple[Mode, ...] = ()
    alarms: tuple[Standing, ...] = ()
    history: tuple[ModesAt, ...] = ()


_Header = tuple[_Findings, tuple[int, int, int, int], tuple[float | None, int, float], list[int]]
_HEADER = TypeAdapter(_Header)


class Meter:
    """Watches one signal.

    Attributes:
        samples: slots on the sample clock so far.
        has_input, before_input: whether a value of u has come, and how many of y came before it. They are kept here for
            whoever feeds the meter.
    """

    def __init__(self, config: Config) -> None:
        assert config.oscillations is not None
        assert config.sample_period is not None
        self._config = config
        self._plan = plan = plan_for(config.oscillations, config.sample_period)
        self._front = Front.new(plan)
        self._pending = np.full(plan.hop * plan.thinning, np.nan)
        self._window = np.full(plan.window, np.nan)
        self._usual = Usual(np.empty(0), 0)
        self._findings = _Findings()
        self._report: Oscillations | None = None
        self.samples = 0
        self.before_input = 0
        self.has_input = False

    def copy(self) -> Self:
        """An independent meter. Only `_pending` and the front change in place."""
        twin = copy.copy(self)
        twin._pending, twin._front = self._pending.copy(), copy.copy(self._front)
        return twin

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self._window.nbytes + 2 * self._pending.nbytes + 2000 * len(self._findings.history) + 8000

    def take(self, y: Floats) -> list[tuple[int, Change]]:
        """Take values, and return what happened to the alarms, each with the count of samples at that time."""
        if limits := self._config.y_range:
            y = np.where((limits[0] <= y) & (y <= limits[1]), y, np.nan)
        changes, size, done = [], len(self._pending), 0
        while done < len(y):
            filled = self.samples % size
            part = y[done : done + size - filled]
            self._pending[filled : filled + len(part)] = part
            self.samples, done = self.samples + len(part), done + len(part)
            if filled + len(part) == size:
                changes += [(self.samples, change) for change in self._end_hop()]
        return changes

    def skip(self, count: int) -> list[tuple[int, Change]]:
        """Take a gap. Once the window is empty, further hops of it change nothing."""
        size = len(self._pending)
        hops_to_empty = self._plan.window // self._plan.hop + len(self._plan.taps) // size + 36
        hops, rest = divmod(count, size)
        changes = [change for _ in range(min(hops, hops_to_empty)) for change in self.take(np.full(size, np.nan))]
        self.samples += max(hops - hops_to_empty, 0) * size
        return changes + self.take(np.full(rest, np.nan))

    def _end_hop(self) -> list[Change]:
        plan, before = self._plan, self._findings
        thinned = self._front.thin(plan, self._pending)
        self._window = window = np.concatenate((self._window[plan.hop :], thinned))
        is_due = self.samples // len(self._pending) % plan.hops_a_fit == 0
        if np.isnan(thinned).all():  # no data is no news: the alarms stand
            if is_due and np.isnan(window).all():
                self._findings, self._report = before._replace(seconds=0.0, modes=()), None
                self._usual = Usual(np.empty(0), 0)
            return []
        with one_thread(), np.errstate(all="ignore"):
            if is_due or self._usual.segments < SETTLED:
                self._usual = usual_power(plan, window)
            burst = find_burst(plan, window, self._usual, before.modes)
            analysis = analyse(plan, window, self._known_tones()) if is_due else None
        alarms, changes = after_hop(plan, before.alarms, burst, analysis)
        self._findings = before._replace(alarms=alarms)
        if analysis:
            history = (*before.history[1 - _HISTORY :], ModesAt(sample=self.samples, modes=analysis.modes))
            self._findings = _Findings(round(analysis.seconds, 6), tuple(analysis.modes), alarms, history)
        self._report = None if analysis or alarms or changes else self._report
        return changes

    def _known_tones(self) -> list[float]:
        return [each.tone.frequency_hz for each in self._findings.alarms if each.tone]

    def report(self) -> Oscillations:
        """The status's part."""
        if self._report is None:
            seconds, modes, alarms, _ = self._findings
            forced = sorted((each.tone for each in alarms if each.tone), key=lambda tone: tone.frequency_hz)
            self._report = Oscillations(
                seconds=seconds, modes=list(modes), forced=forced, alarms=[each.alarm for each in alarms]
            )
        return self._report

    def warnings(self) -> list[StatusWarning]:
        """Say so if the samples come too slowly for the band."""
        assert self._config.oscillations is not None
        if (top := self._plan.band[1]) == self._config.oscillations.band[1]:
            return []
        detail = (
            f"Samples {self._plan.period:.6g} s apart show oscillations only up to {top:.3g} Hz, so the band was cut "
            "there. A faster one may pass for a slower one. Sample faster to watch the whole band."
        )
        return [StatusWarning(code="band_cut", blocking=False, detail=detail)]

    def spectrum(self) -> Spectrum:
        """Analyse the window as it stands, for a plot."""
        with one_thread(), np.errstate(all="ignore"):
            curves = analyse(self._plan, self._window, self._known_tones()).curves
        bins = math.ceil(len(curves[0]) / _PLOTTED) if curves else 1
        frequency, power, fit = (
            curve[: len(curve) // bins * bins].reshape(-1, bins).mean(axis=1).tolist()
            for curve in curves or [np.empty(0)] * 3
        )
        return Spectrum(frequency=frequency, power=power, fit=fit, history=list(self._findings.history))

    def to_bytes(self) -> bytes:
        """A header's length, the header as JSON, and then the arrays as little-endian 64-bit floats."""
        front = self._front
        arrays = (
            self._pending[: self.samples % len(self._pending)],
            self._window,
            self._usual.power,
            front.steps,
            front.sizes,
        )
        counts = self.samples, self.before_input, int(self.has_input), self._usual.segments
        level = None if math.isnan(front.level) else front.level
        header = _HEADER.dump_json((self._findings, counts, (level, front.age, front.usual_step), [*map(len, arrays)]))
        return _LENGTH.pack(len(header)) + header + np.concatenate(arrays).astype("<f8").tobytes()

    @classmethod
    def from_bytes(cls, config: Config, data: bytes) -> Self:
        """Read what `to_bytes` wrote, or raise ValueError."""
        meter, end = cls(config), _LENGTH.size + _LENGTH.unpack_from(data)[0]
        meter._findings, counts, (level, age, usual_step), lengths = _HEADER.validate_json(data[_LENGTH.size : end])
        numbers = np.frombuffer(data[end:], "<f8").astype(np.float64)
        pending, meter._window[:], usual, steps, sizes = np.split(numbers, np.cumsum(lengths)[:-1])
        meter._pending[: len(pending)] = pending
        meter.samples, meter.before_input, meter.has_input = counts[0], counts[1], bool(counts[2])
        meter._usual = Usual(usual.copy(), counts[3])
        meter._front = Front(steps.copy(), sizes.copy(), math.nan if level is None else level, age, usual_step)
        return meter
