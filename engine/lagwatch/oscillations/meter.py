"""The meter's state, and its way through the samples. It acts only at the end of a hop, so batching changes nothing."""

import copy
import math
from typing import Self

import numpy as np

from ..config import Config
from ..results import ForcedTone, Oscillations, Ringdown, StatusWarning
from ..runtime.fields import Floats
from ..runtime.linalg import one_thread
from .alarms import Change, Judge
from .bursts import find_burst
from .front import Front
from .plan import plan_for
from .recent import Recent
from .results import ModesAt, Spectrum
from .ringdowns import Sighting, explains, follow
from .saved import Findings, State, decode, encode
from .usual import SETTLED, Usual, usual_in
from .window_fit import FEWEST_SEGMENTS, analyse, one_each

_HISTORY = 180
"""Fits whose modes are kept: three hours' worth, by default."""
_RINGDOWNS = 5
_PLOTTED = 600
_SHAKEN = 3
"""A swing of this many times the ambient one must not become the ambient one."""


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
        self._usual = Usual()
        self._findings = Findings()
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

    @property
    def samples_needed(self) -> int:
        """The fewest further samples that give the first fit, or 0 once there has been one."""
        plan, found = self._plan, self._findings
        if found.ringdowns or found.seconds >= FEWEST_SEGMENTS * plan.segment * plan.step or found.modes:
            return 0
        lacking = FEWEST_SEGMENTS * plan.segment - int(np.count_nonzero(~np.isnan(self._window)))
        between_fits = plan.hops_a_fit * len(self._pending)
        ready = self.samples - self.samples % len(self._pending) + max(lacking * plan.thinning, 1)
        return ready + -ready % between_fits - self.samples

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
                self._findings, self._report = before._replace(seconds=0.0, modes=(), tones=(), hops_shaken=0), None
                self._usual = Usual()
            return []
        with one_thread(), np.errstate(all="ignore"):
            self._renew_usual(is_due)
            changes = self._judge(Recent(plan, window), is_due)
        self._report = self._report if self._findings == before else None
        return changes

    def _renew_usual(self, is_due: bool) -> None:
        plan, before, found = self._plan, self._usual, self._findings
        if is_due or before.segments < SETTLED or not before.amplitude:
            self._usual = usual_in(plan, self._window)
            if found.hops_shaken and before.amplitude:
                self._usual = self._usual._replace(amplitude=min(self._usual.amplitude, before.amplitude))
        is_shaken = any(each.tone and each.tone.amplitude > _SHAKEN * before.amplitude for each in found.alarms)
        if is_shaken or found.hops_shaken:
            self._findings = found._replace(hops_shaken=plan.window // plan.hop if is_shaken else found.hops_shaken - 1)

    def _judge(self, recent: Recent, is_due: bool) -> list[Change]:
        """Look at the window in each way, and let the alarms follow."""
        plan, found = self._plan, self._findings
        has_fit = found.seconds >= plan.window * plan.step / 10
        judge = Judge(recent, self._usual, found.alarms, found.modes if has_fit else None)
        sighting = follow(plan, self._window, self._usual, self.samples)
        if sighting:
            found = found._replace(ringdowns=self._ringdowns_with(sighting, judge))
        lag = len(plan.taps) // 2
        doubtful = sighting.ringdown if sighting and not sighting.is_exact else None
        ringing = [each for each in found.ringdowns if each is not doubtful]

        def is_sustained(tone: ForcedTone) -> bool:
            return not any(explains(plan, ringdown, tone, self.samples) for ringdown in ringing)

        is_disturbed = (
            sighting is not None and self.samples - sighting.sample < len(recent.series) * plan.thinning + lag
        )
        burst = find_burst(recent, self._usual, found.modes, is_disturbed)
        burst = burst if burst and is_sustained(burst) else None
        judge.weigh_swings(burst)
        if is_due:
            analysis = analyse(plan, self._window, self._known_tones())
            tones = tuple(filter(is_sustained, analysis.forced))
            judge.weigh_fit(analysis, tones)
            history = (*found.history[1 - _HISTORY :], ModesAt(sample=self.samples, modes=analysis.modes))
            seconds, modes = round(analysis.seconds, 6), tuple(analysis.modes)
            found = found._replace(seconds=seconds, modes=modes, history=history, tones=tones)
        if burst:
            found = found._replace(tones=self._led_by([burst], found.tones))
        alarms, changes = judge.verdict()
        self._findings = found._replace(alarms=alarms)
        return changes

    def _ringdowns_with(self, sighting: Sighting, judge: Judge) -> tuple[Ringdown, ...]:
        """A later fit of a disturbance takes the place of an earlier one. A young one that fails takes it back."""
        plan, known, ringdown = self._plan, self._findings.ringdowns, sighting.ringdown
        others = tuple(each for each in known if abs(each.sample - sighting.sample) > plan.segment * plan.thinning / 2)
        if ringdown is None:
            return known if sighting.is_mature else others
        swinging = sum(judge.is_swinging_at(mode.frequency_hz) for mode in ringdown.modes)
        if swinging > sighting.is_exact:  # only one mode that fits exactly overrules an alarm for a sustained swing
            return others
        if sighting.is_mature:
            judge.weigh_ringdown(ringdown)
        return (*others, ringdown)[-_RINGDOWNS:]

    def _led_by(self, first: list[ForcedTone], others: tuple[ForcedTone, ...]) -> tuple[ForcedTone, ...]:
        """Some tones, and those of the others that are none of them, by frequency."""
        alike = self._plan.are_alike
        rest = [tone for tone in others if not any(alike(each.frequency_hz, tone.frequency_hz) for each in first)]
        return tuple(one_each(self._plan, first + rest))

    def _alarming_tones(self) -> list[ForcedTone]:
        return [each.tone for each in self._findings.alarms if each.tone and each.alarm.kind == "forced"]

    def _known_tones(self) -> list[float]:
        return [tone.frequency_hz for tone in (*self._alarming_tones(), *self._findings.tones)]

    def report(self) -> Oscillations:
        """The status's part. While there is too little ambient data to judge, a ringdown's modes stand in."""
        if self._report is None:
            found = self._findings
            is_short = found.seconds < self._plan.window * self._plan.step / 10
            self._report = Oscillations(
                seconds=found.seconds,
                modes=found.ringdowns[-1].modes if is_short and found.ringdowns and not found.modes else [*found.modes],
                forced=list(self._led_by(self._alarming_tones(), found.tones)),
                alarms=[each.alarm for each in found.alarms],
                ringdowns=list(found.ringdowns),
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
            curves = analyse(self._plan, self._window, self._known_tones(), with_curves=True).curves
        bins = math.ceil(len(curves[0]) / _PLOTTED) if curves else 1
        frequency, power, fit = (
            curve[: len(curve) // bins * bins].reshape(-1, bins).mean(axis=1).tolist()
            for curve in curves or [np.empty(0)] * 3
        )
        return Spectrum(frequency=frequency, power=power, fit=fit, history=list(self._findings.history))

    def to_bytes(self) -> bytes:
        """The whole state."""
        pending, counts = self._pending[: self.samples % len(self._pending)], (self.samples, self.before_input)
        return encode(State(self._findings, *counts, self.has_input, pending, self._window, self._usual, self._front))

    @classmethod
    def from_bytes(cls, config: Config, data: bytes) -> Self:
        """Read what `to_bytes` wrote, in this release or an earlier one, or raise ValueError."""
        meter, state = cls(config), decode(data)
        meter._findings, meter._usual, meter._front = state.findings, state.usual, state.front
        meter.samples, meter.before_input, meter.has_input = state.samples, state.before_input, state.has_input
        meter._pending[: len(state.pending)], meter._window[:] = state.pending, state.window
        return meter
