"""The alarms that stand: one for each cause that is large enough, cleared only after it has been gone for a while."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ..results import Alarm, AlarmKind, ForcedTone, Mode, Ringdown
from .bursts import swing_over
from .causes import share_a_cause
from .recent import Recent, amplitudes
from .usual import Usual
from .window_fit import WindowFit, is_poor

_QUIET_SEGMENTS, _QUIET_FITS = 6, 3
"""An alarm is cleared after so many segments with no swing, or so many fits that didn't bear it out."""
_MOST_ALARMS = 16
_SIZEABLE = 0.5
"""Without `min_amplitude`, an oscillation matters from this share of the ambient swing: it then adds an eighth to it.
The small loads that switch on any grid stay below that."""
_KEPT = 0.7
"""An alarm that stands is kept by this share of the size that raises one."""
_STILL_SWINGING = 2.5
"""A swing goes on while it is this many times what its frequency held before it. Ambient noise seldom is."""
_OUTSTANDING, _ALONE = 1.5, 10
"""It must also be so many times the ambient swing or, where it has always been there, have so many times the power of
the rest of the band. A smaller one is kept only by the fits."""
_WANDERS = 0.15
"""A swing whose frequency has moved by up to this share is the same swing."""
_AGREED = 0.1
_DWARFED = 4
"""Beside a swing this many times as large, an oscillation is one of its skirts or sidebands."""
_OUTGROWN = 6
"""A swing of this many times its floor has grown 15-fold, which no loss of damping explains."""
_ESCALATED = 3
"""A poorly damped mode hardly ever swings to this many times its amplitude, so such a swing is news."""

Change = tuple[Literal["alarm", "all_clear"], Alarm]


class Standing(NamedTuple):
    """An alarm, and the hops with data that are left until it is cleared. Saved states hold these by position."""

    alarm: Alarm
    hops_left: int
    tone: ForcedTone | None
    """For a swing, the latest measurement."""
    floor: float | None = None
    """For a swing that was seen to begin, the amplitude that keeps it, however usual it becomes."""
    may_be_a_mode: bool = True
    """False for a swing that arose where the fits had shown no mode."""

    @property
    def greatest(self) -> float:
        """Its greatest amplitude, or 0 if an earlier release raised it and it hasn't been measured since."""
        return self.alarm.greatest or 0.0

    @property
    def latest(self) -> ForcedTone:
        """Its frequency and amplitude as last measured."""
        return self.tone or ForcedTone(frequency_hz=self.alarm.frequency_hz, amplitude=self.alarm.amplitude or 0.0)


class Judge:
    """Weighs the evidence of one hop that had data. `verdict` ends it."""

    def __init__(self, recent: Recent, usual: Usual, standing: Sequence[Standing], modes: Sequence[Mode] | None):
        """`modes` are those of the last fit, or None before the first."""
        self._recent, self._plan, self._usual, self._modes = recent, recent.plan, usual, modes
        self._alarms = [each._replace(hops_left=each.hops_left - 1) for each in standing]
        self._changes: list[Change] = []
        self._swing_hops = _QUIET_SEGMENTS * self._plan.segment // self._plan.hop
        self._fit_hops = _QUIET_FITS * self._plan.hops_a_fit + 1

    def verdict(self) -> tuple[tuple[Standing, ...], list[Change]]:
        """The alarms that stand, and what changed."""
        ended = [each for each in self._alarms if each.hops_left <= 0]
        cleared: list[Change] = [
            ("all_clear", each.alarm.model_copy(update={"amplitude": each.alarm.greatest})) for each in ended
        ]
        return tuple(each for each in self._alarms if each.hops_left > 0), self._changes + cleared

    def weigh_swings(self, burst: ForcedTone | None) -> None:
        """Take the last three segments: the operator's limit, the swings that go on, and a new burst."""
        recent = self._recent
        if (limit := self._plan.max_amplitude) is not None:
            standing = self._find("large_swing")
            if swing := swing_over(recent, limit if standing is None else _KEPT * limit):
                self._bear_out(
                    self._raise("large_swing", swing) if standing is None else standing, swing, is_swing=True
                )
        for index, each in enumerate(self._alarms):
            if each.floor is None or not recent.is_known:  # a gap is no sign that a swing has ended
                self._alarms[index] = each._replace(hops_left=each.hops_left + (each.floor is not None))
            elif (swing := recent.near(each.latest.frequency_hz)) and self._goes_on(swing, each.floor):
                self._bear_out(index, each.latest if self._agree(each.latest, swing) else swing, is_swing=True)
        if burst is None:
            return
        ambient = self._usual.amplitude if self._usual.segments else float(recent.amplitudes.min())
        found = self._weigh_tone(burst, self._least(ambient), is_swing=True)
        if found is not None and self._alarms[found].floor is None:
            before = _STILL_SWINGING * self._usual.amplitude_at(self._plan, burst.frequency_hz) or burst.amplitude
            floor = max(min(before, burst.amplitude / 2), _KEPT * self._least(ambient))
            self._alarms[found] = self._alarms[found]._replace(floor=floor)

    def weigh_fit(self, analysis: WindowFit, tones: Sequence[ForcedTone]) -> None:
        """Take the analysis of the window, and those of its tones that no ringdown explains."""
        for tone in sorted(tones, key=lambda tone: -tone.amplitude):
            self._weigh_tone(tone, max(self._least(analysis.ambient), analysis.driven / _DWARFED), is_swing=False)
        for mode in sorted(analysis.modes, key=lambda mode: -(mode.amplitude or 0)):
            least = max(self._least(analysis.ambient_beside(mode)), analysis.driven / _DWARFED)
            if (found := self._find("poor_damping", mode.frequency_hz)) is not None:
                if self._may_be_poor(mode) and _as_tone(mode).amplitude >= _KEPT * least:
                    self._bear_out(found, _as_tone(mode))
            elif mode in (analysis.poorly_damped or ()) and self._is_news(_as_tone(mode), least):
                self._bear_out(self._raise("poor_damping", _as_tone(mode)), _as_tone(mode))
        for index, each in enumerate(self._alarms):
            if analysis.poorly_damped is None and each.alarm.kind == "poor_damping":
                self._extend(index, self._fit_hops)  # too little data is no sign of health

    def weigh_ringdown(self, ringdown: Ringdown) -> None:
        """Its evidence lasts for a window, as ambient data's does, or until a later ringdown shows good damping."""
        for mode in ringdown.modes:
            tone, found = _as_tone(mode), self._find("poor_damping", mode.frequency_hz)
            if found is None and is_poor(self._plan, mode) and tone.amplitude >= self._least(self._usual.amplitude):
                found = self._raise("poor_damping", tone)
            if found is not None and self._may_be_poor(mode):
                self._bear_out(found, tone)
                self._extend(found, self._plan.window // self._plan.hop)
            elif found is not None:
                hops_left = min(self._alarms[found].hops_left, self._fit_hops)
                self._alarms[found] = self._alarms[found]._replace(hops_left=hops_left)

    def is_swinging_at(self, hertz: float) -> bool:
        """Whether an alarm stands for a sustained swing about this frequency."""
        return self._find("forced", hertz) is not None

    def _least(self, ambient: float) -> float:
        return _SIZEABLE * ambient if self._plan.min_amplitude is None else self._plan.min_amplitude

    def _may_be_poor(self, mode: Mode) -> bool:
        """An alarm stands until the damping is above the limit by its error."""
        return mode.damping_ratio - mode.damping_std < self._plan.min_damping

    def _agree(self, one: ForcedTone, other: ForcedTone) -> bool:
        """Of two such measurements, that of a fitted sine is kept, as the finer."""
        is_as_large = abs(one.amplitude - other.amplitude) < _AGREED * one.amplitude
        return is_as_large and abs(one.frequency_hz - other.frequency_hz) < _AGREED * self._plan.lobe(one.frequency_hz)

    def _goes_on(self, swing: ForcedTone, floor: float) -> bool:
        """It must also stand out, or a band that has grown louder for good would keep an alarm for ever."""
        if not swing.amplitude > max(floor, _SIZEABLE * self._recent.amplitudes[1]):
            return self._is_beside_a_larger(swing) and swing.amplitude > 2 * floor
        return swing.amplitude > _OUTSTANDING * self._usual.amplitude or self._recent.concentration(swing) > _ALONE

    def _is_beside_a_larger(self, swing: ForcedTone) -> bool:
        return any(each.tone and each.tone.amplitude > 1.5 * swing.amplitude for each in self._alarms)

    def _weigh_tone(self, tone: ForcedTone, least: float, is_swing: bool) -> int | None:
        """Bear out the tone's alarm, or raise one, and return it. It has none if it is small or part of another."""
        if tone.amplitude < _KEPT * least:
            return None
        if (found := self._find("forced", tone.frequency_hz)) is None:
            if tone.amplitude < least or self._belongs_to_another(tone, is_swing):
                return None
            if (found := self._raise("forced", tone)) is None:
                return None
        each = self._alarms[found]
        if is_swing or each.floor is None or self._agree(each.latest, tone):
            self._bear_out(found, tone, is_swing)
        elif (
            tone.amplitude > _KEPT * each.floor
        ):  # the last three segments measure a swing that changes better than the window does
            self._extend(found, self._fit_hops)
        return found

    def _belongs_to_another(self, tone: ForcedTone, is_swing: bool) -> bool:
        for index, each in enumerate(self._alarms):
            other, is_mode = each.latest, each.alarm.kind == "poor_damping"
            if self._is_about(each, tone.frequency_hz):
                if is_mode and tone.amplitude > _ESCALATED * each.greatest > 0:
                    continue
            elif is_mode or not share_a_cause(self._plan, self._recent.window, other, tone):
                continue
            if each.alarm.kind != "large_swing":
                self._extend(index, self._swing_hops if is_swing else self._fit_hops)
            return True
        return self._is_dwarfed(tone)

    def _is_news(self, mode: ForcedTone, least: float) -> bool:
        """A mode that loses its damping may first be taken for a tone. Only then does it get a second alarm."""
        for each in self._alarms:
            if each.tone and self._is_about(each, mode.frequency_hz):
                has_outgrown = each.floor is not None and each.greatest > _OUTGROWN * each.floor
                is_alike = self._plan.are_alike(each.tone.frequency_hz, mode.frequency_hz)
                return each.may_be_a_mode and is_alike and not has_outgrown and mode.amplitude >= least
        return mode.amplitude >= least and not self._is_dwarfed(mode)

    def _is_dwarfed(self, tone: ForcedTone) -> bool:
        """By a swing that has an alarm, as it is or as it was in the last two minutes."""
        swings = [each.greatest for each in self._alarms if each.tone]
        if not max(swings, default=0.0) > _DWARFED * tone.amplitude:
            return False
        lately = self._recent.window[-2 * _QUIET_SEGMENTS * self._plan.segment :]
        return bool(amplitudes(self._plan, lately).max() > _DWARFED * tone.amplitude)

    def _is_about(self, each: Standing, hertz: float) -> bool:
        """A swing may wander, and has skirts. A mode stays where it is."""
        if each.tone is None:
            return self._plan.are_alike(each.alarm.frequency_hz, hertz)
        off = min(abs(each.tone.frequency_hz - hertz), abs(each.alarm.frequency_hz - hertz))
        return off <= max(self._plan.lobe(hertz), _WANDERS * hertz)

    def _find(self, kind: AlarmKind, hertz: float | None = None) -> int | None:
        for index, each in enumerate(self._alarms):
            if each.alarm.kind == kind and (hertz is None or self._is_about(each, hertz)):
                return index
        return None

    def _raise(self, kind: AlarmKind, tone: ForcedTone) -> int | None:
        if len(self._alarms) >= _MOST_ALARMS and kind != "large_swing":
            return None
        hertz, modes = tone.frequency_hz, self._modes
        may_be_a_mode = modes is None or any(self._plan.are_alike(mode.frequency_hz, hertz) for mode in modes)
        alarm = Alarm(kind=kind, frequency_hz=hertz, amplitude=tone.amplitude)
        self._alarms.append(Standing(alarm, 1, None if kind == "poor_damping" else tone, may_be_a_mode=may_be_a_mode))
        self._changes.append(("alarm", alarm))
        return len(self._alarms) - 1

    def _bear_out(self, index: int | None, tone: ForcedTone, is_swing: bool = False) -> None:
        if index is None:
            return
        each = self._alarms[index]
        greatest = max(each.greatest, tone.amplitude)
        self._alarms[index] = each._replace(
            alarm=each.alarm.model_copy(update={"amplitude": tone.amplitude, "greatest": greatest}),
            tone=each.tone and tone,
        )
        self._extend(index, self._swing_hops if is_swing else self._fit_hops)

    def _extend(self, index: int, hops: int) -> None:
        self._alarms[index] = self._alarms[index]._replace(hops_left=max(self._alarms[index].hops_left, hops))


def _as_tone(mode: Mode) -> ForcedTone:
    return ForcedTone(frequency_hz=mode.frequency_hz, amplitude=mode.amplitude or 0.0)
