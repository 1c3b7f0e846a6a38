"""What a bound session's status says of its signals."""

import math
from collections.abc import Mapping

from lagwatch import StatusWarning
from lagwatch.timing.join import Join
from lagwatch.timing.leaps import is_steady
from lagwatch.timing.pace import Habit
from lagwatch.timing.rule import Rule
from lagwatch.timing.track import Track
from lagwatch.timing.waiting import Unused

from ..phrases import duration, plural
from ..signals.following import Following
from ..wire import Binding

_SILENT_PAUSES, _LONGEST_PAUSE = 4, 6 * 3600
"""A signal is silent after this many of its longest recent pause, and after this many seconds at the latest."""
_TOLD_PERIODS = 200
"""Readings that made no sample are told of until the signals have gone on for so many periods, and for two waits."""


def signal_warnings(
    session: str, binding: Binding, following: Mapping[str, Following], join: Join, rule: Rule
) -> list[StatusWarning]:
    """One warning at most of each kind for each signal."""
    found = []
    for column in rule.columns:
        track = join.tracks[column]
        is_current = track.t and track.valued_at >= join.belief.frontier - rule.step
        if is_current and not (following[column].rivals or column in join.unused or column in join.belief.ahead):
            continue
        wanted = binding.signals[column]
        who = f"'{wanted}' ({column})"
        details = {
            "signal_silent": _silent(who, column, join, rule),
            "ambiguous_signal": _ambiguous(wanted, column, following[column]),
            "samples_ignored": _unused(session, who, column, join, rule),
        }
        found += [StatusWarning(code=code, blocking=False, detail=text) for code, text in details.items() if text]
    return found


def patience(track: Track, rule: Rule) -> float:
    """The seconds for which a signal may say nothing before it counts as silent."""
    return max(rule.step, min(_SILENT_PAUSES * track.longest_pause, _LONGEST_PAUSE))


def _silent(who: str, column: str, join: Join, rule: Rule) -> str | None:
    track, habit = join.tracks[column], rule.manners[column].habit
    waits = " A backfill waits for it." if join.backfill and join.awaits(column, rule) else ""
    if not join.is_heard(column):
        return (
            None if track.before else f"{who} has not been heard yet.{waits} GET /v1/signals lists the names that have."
        )
    if not track.t:
        return None
    quiet, longest = join.frontier - track.last, patience(track, rule)
    if math.isnan(track.values[-1]) and (blank := join.frontier - max(track.valued_at, track.first)) > longest:
        return f"{who} has had no value for {duration(blank)}, so it is missing. Check its sensor and its sender."
    if quiet <= longest:
        return None
    if waits:
        return f"{who} is {duration(quiet)} behind the others.{waits}"
    if is_steady(join.tracks, column, rule):
        advice = "" if column == "y" or habit is Habit.PERIODIC else " If it is sent on change, say so in the binding."
        return f"{who} has been silent for {duration(quiet)}. It is missing. Check its sender.{advice}"
    if column not in ("u", "y") or column in rule.sent:
        return None
    held = "Its last value is held, which is right only if it is sent on change."
    return f"{who} has been silent for {duration(quiet)}. {held} Check its sender, or say so in the binding."


def _ambiguous(wanted: str, column: str, following: Following) -> str | None:
    if not following.rivals:
        return None
    return (
        f"'{wanted}' stands for both '{following.series}' and '{next(iter(following.rivals))}'. Only the first is used "
        f"as {column}. Bind again: with the tags that tell them apart, or as before if the first has ended."
    )


def _unused(session: str, who: str, column: str, join: Join, rule: Rule) -> str | None:
    unused, waiting = join.unused.get(column), join.belief.ahead.get(column)
    if unused and join.frontier <= unused.frontier + max(_TOLD_PERIODS * rule.period, 2 * rule.wait):
        return f"{plural(unused.readings, 'reading')} of {who} made no sample. {_why(session, unused, join)}"
    if waiting and join.frontier > -math.inf and not join.backfill:
        return (
            f"{who} has {plural(len(waiting.t), 'reading')} stamped {duration(waiting.t[0] - join.frontier)} or more "
            "ahead of the rest, held back until later ones bear that out. Check its sender's clock."
        )
    return None


def _why(session: str, unused: Unused, join: Join) -> str:
    if unused.reason == "early":
        return "They came long before y's first reading. Send y."
    if unused.reason == "ahead":
        return f"The latest was stamped t {unused.t!r}, far ahead of the rest. Check its sender's clock."
    return (
        f"The latest was stamped t {unused.t!r}, which had a value or a sample already; samples reach to t "
        f"{join.closed!r}. Check the senders' clocks, or raise the binding's wait. To go back in time, reset the "
        f"session with POST /v1/sessions/{session}/reset."
    )
