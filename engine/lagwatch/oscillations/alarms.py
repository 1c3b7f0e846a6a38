"""The alarms that stand. Each is raised once, and cleared only after its cause has been gone for a while."""

from typing import Literal, NamedTuple

from ..results import Alarm, AlarmKind, ForcedTone, Mode
from .analysis import Analysis
from .plan import Plan

_QUIET_SEGMENTS, _QUIET_FITS = 6, 3
"""An alarm is cleared after so many segments with no burst, or so many fits that didn't bear it out."""
_MOST_ALARMS = 16

Change = tuple[Literal["alarm", "all_clear"], Alarm]


class Standing(NamedTuple):
    """An alarm, and the hops with data that are left until it is cleared."""

    alarm: Alarm
    hops_left: int
    tone: ForcedTone | None
    """For a forced one, the latest measurement."""


def after_hop(
    plan: Plan, standing: tuple[Standing, ...], burst: ForcedTone | None, analysis: Analysis | None
) -> tuple[tuple[Standing, ...], list[Change]]:
    """Return the alarms after a hop that had data, and what changed. `analysis` is given where the hop ended a fit."""
    alarms = [each._replace(hops_left=each.hops_left - 1) for each in standing]
    changes: list[Change] = []

    def bear_out(kind: AlarmKind, hertz: float, hops: int, tone: ForcedTone | None, may_raise: bool = True) -> None:
        for index, each in enumerate(alarms):
            if each.alarm.kind == kind and plan.are_alike((each.tone or each.alarm).frequency_hz, hertz):
                alarms[index] = Standing(each.alarm, max(each.hops_left, hops), tone)
                return
        if may_raise and len(alarms) < _MOST_ALARMS:
            alarms.append(Standing(Alarm(kind=kind, frequency_hz=hertz), hops, tone))
            changes.append(("alarm", alarms[-1].alarm))

    if burst:
        bear_out("forced", burst.frequency_hz, _QUIET_SEGMENTS * plan.segment // plan.hop, burst)
    if analysis:
        lasting = _QUIET_FITS * plan.hops_a_fit + 1
        for tone in analysis.forced:
            bear_out("forced", tone.frequency_hz, lasting, tone)
        for mode in analysis.modes:
            if _may_be_poor(plan, mode):
                bear_out("poor_damping", mode.frequency_hz, lasting, None, mode in (analysis.poorly_damped or ()))
        for each in alarms[:] if analysis.poorly_damped is None else ():  # too little data is no sign of health
            bear_out("poor_damping", each.alarm.frequency_hz, lasting, None, may_raise=False)
    changes += [("all_clear", each.alarm) for each in alarms if each.hops_left <= 0]
    return tuple(each for each in alarms if each.hops_left > 0), changes


def _may_be_poor(plan: Plan, mode: Mode) -> bool:
    """An alarm stands until the damping is above the limit by its error."""
    return mode.damping_ratio - mode.damping_std < plan.min_damping
