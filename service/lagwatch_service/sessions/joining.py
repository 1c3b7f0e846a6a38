"""Bind a draft to signals, and take their readings into it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lagwatch import Config
from lagwatch.config import LONGEST_FILL
from lagwatch.record import Record
from lagwatch.timing import in_step
from lagwatch.timing.join import Join, Joined, TooManySamples
from lagwatch.timing.leaps import is_steady
from lagwatch.timing.rule import Rule
from lagwatch.timing.track import Series, Track
from lagwatch.timing.waiting import Tally

from ..batch import MAX_SEQ, Ints
from ..phrases import listing, quote
from ..problems import Kind, Problem
from ..signals.names import matches
from ..timing.clock import Clock, Overlap
from ..wire import Binding
from .bound import Bound
from .draft import Draft
from .signal_warnings import patience

MOST_WAITING = 50_000
"""Readings that may wait in one session. All of them are written with each commit, at 16 bytes each."""
MOST_BACKFILLED = 250_000
"""The same during a backfill, which takes few commits."""
MOST_SAMPLES = 1_000_000
"""Samples that one request may make in one session. Held values can make far more than there are readings."""

_USUAL_WAIT, _LEAST_WAIT_PERIODS = 30.0, 2
_INLINE_WORK = 500


def bind(draft: Draft, binding: Binding) -> Binding:
    """Bind a session, and return the binding with its defaults filled in. Readings that wait are kept if they fit."""
    config, old = draft.config, draft.bound
    binding = binding.model_copy(update={"wait": _wait_for(binding, config, draft.session)})
    if old and old.binding == binding and not any(each.rivals for each in old.following.values()):
        return binding
    stamping = draft.clock.stamping
    new = Bound(binding, Join(closed=stamping.last) if stamping else Join())
    if old:
        _carry_over(old.copy(), new, old.rule(config.sample_period))
    draft.rebind(new)
    return binding


def _carry_over(old: Bound, new: Bound, rule: Rule) -> None:
    """Keep what is known of each role whose series still fits."""
    kept = set()
    for column, following in old.following.items():
        wanted, track = new.binding.signals.get(column), old.join.tracks[column]
        following.hand_over(track.last, patience(track, rule), is_steady(old.join.tracks, column, rule), is_asked=True)
        if wanted and (
            matches(wanted, following.series) if following.series else wanted == old.binding.signals[column]
        ):
            new.following[column].series = following.series
            kept.add(column)
    if "y" in kept and new.following["y"].series:
        new.join, new.offset = old.join, old.offset
        for known in (new.join.tracks, new.join.belief.ahead, new.join.unused):
            for column in known.keys() - kept:
                del known[column]
    else:
        for column in kept:
            new.join.tracks[column] = old.join.tracks[column]
            if column in old.join.belief.ahead:
                new.join.belief.ahead[column] = old.join.belief.ahead[column]


def check_bindable(config: Config, binding: Binding, session: str) -> float:
    """Return the sample period, or raise a Problem unless a session with these settings can have this binding."""
    how = f"with POST /v1/sessions/{session}/reset"
    if config.sample_period is None:
        raise Problem(Kind.INVALID_CONFIG, f"a bound session needs a sample_period, which is its grid; set one {how}")
    if binding.u is None and config.oscillations is None:
        raise Problem(
            Kind.INVALID_CONFIG, f"only a session with oscillations can do without u; name u, or set that {how}"
        )
    if undeclared := [quote(name) for name in binding.loads if name not in config.loads]:
        detail = f"the session's setting loads doesn't name {listing(undeclared)}; add that, and a method, {how}"
        raise Problem(Kind.INVALID_CONFIG, detail)
    if binding.wait is not None and binding.wait > (longest := _longest_wait(config.sample_period)):
        raise Problem(
            Kind.INVALID_CONFIG,
            f"at most {MOST_WAITING:,} readings may wait, so at this sample_period the binding's wait must be "
            f"{longest:.6g} s or less",
        )
    return config.sample_period


def _longest_wait(period: float) -> float:
    return 0.9 * MOST_WAITING * period


def _wait_for(binding: Binding, config: Config, session: str) -> float:
    period = check_bindable(config, binding, session)
    if binding.wait is not None:
        return binding.wait
    return min(max(_USUAL_WAIT, _LEAST_WAIT_PERIODS * period), _longest_wait(period))


@dataclass(slots=True)
class Share:
    """A request's readings for one session, by the signal's name."""

    signals: dict[str, Series] = field(default_factory=dict)
    standing: dict[str, Series] = field(default_factory=dict)
    size: int = 0
    """How many there are."""


class Heard(NamedTuple):
    """What a session made of a request's readings."""

    tallies: dict[str, Tally]
    """For each signal that it follows."""
    samples: int
    is_misdirected: bool
    """It was sent a signal that it is not bound to."""


def take_readings(draft: Draft, share: Share, now: float) -> Heard:
    """Take the readings of the signals that a session follows, or raise a Problem and leave the draft as it was."""
    if (old := draft.bound) is None:
        return Heard({}, 0, True)
    rule = old.rule(draft.config.sample_period)
    if heard := _take_in_step(draft, old, share, rule):
        return heard
    bound = old.copy()
    columns, is_misdirected = _choose_series(bound, share, rule)
    repeated = set()
    for name, column in columns.items():
        series = share.signals.get(name)
        if series and bound.join.too_old(column, series[0]) and _has_come_before(draft, column, series, rule):
            repeated.add(column)
    newest = max([max(t) for part in (share.signals, share.standing) for t, _ in part.values()])
    span = newest - old.join.closed if old.join.slots else 0
    if share.size > _INLINE_WORK or span > rule.wait + _INLINE_WORK * rule.period or old.join.belief.ahead:
        draft.leave_loop()
    tallies, joined = _join(draft.session, bound, share, columns, repeated, rule, now)
    if joined.slot:
        draft.take_stamped(
            _slots_of(bound, joined, draft.clock, rule.period), np.array(joined.t), _record_of(joined.values)
        )
    if (
        joined.slot
        or any(tally.accepted or tally.late for tally in tallies.values())
        or bound.following != old.following
    ):
        draft.rebind(bound)
    return Heard(tallies, len(joined.slot), is_misdirected)


def _take_in_step(draft: Draft, bound: Bound, share: Share, rule: Rule) -> Heard | None:
    """Take the usual request, which needs no copy of the binding, since nothing can fail once the samples are taken."""
    if share.standing or len(share.signals) != len(bound.following) or share.size > _INLINE_WORK:
        return None
    readings, values, tallies = {}, {}, {}
    for column, following in bound.following.items():
        if (name := following.series) not in share.signals or name in tallies:
            return None
        _, values[column] = readings[column] = share.signals[name]
        tallies[name] = Tally(len(values[column]))
    first, moments = draft.clock.slots, in_step.moments_of(bound.join, readings, rule)
    if moments is None or bound.offset != first - bound.join.slots:
        return None
    draft.take_stamped(np.arange(first, first + len(moments)), np.array(moments), _record_of(values))
    in_step.advance(bound.join, readings, moments)
    draft.rebind(bound)
    return Heard(tallies, len(moments), False)


def _choose_series(bound: Bound, share: Share, rule: Rule) -> tuple[dict[str, str], bool]:
    """Return the column of each series that is followed, and whether any series fits none of the binding's names."""
    columns = {each.series: column for column, each in bound.following.items() if each.series}
    if not share.standing and share.signals.keys() == columns.keys():
        return columns, False
    sent = share.standing | share.signals
    strangers = {name: (min(t), max(t)) for name, (t, _) in sent.items() if name not in columns}
    wanted_at_all: set[str] = set()
    for column, wanted in bound.binding.signals.items() if strangers else ():
        following, track = bound.following[column], bound.join.tracks[column]
        fitting = {name: span for name, span in strangers.items() if matches(wanted, name)}
        wanted_at_all.update(fitting)
        following.hear({name: span for name, span in fitting.items() if name not in columns})
        if following.series:
            columns[following.series] = column
            last = max(track.last, bound.join.belief.ahead.get(column, track).last)
            last = max([last, *sent.get(following.series, ((), ()))[0]])
            following.hand_over(last, patience(track, rule), is_steady(bound.join.tracks, column, rule))
            columns[following.series] = column
    return {name: column for name, column in columns.items() if name in sent}, len(wanted_at_all) < len(strangers)


def _has_come_before(draft: Draft, column: str, series: Series, rule: Rule) -> bool:
    """Tell a retry from a clock that was set back: it agrees with the readings remembered, or with the samples."""
    assert draft.bound is not None
    known, again, manner = draft.bound.join.tracks[column], Track(), rule.manners[column]
    for t, value in sorted(zip(*series, strict=True), key=lambda pair: pair[0]):
        again.add(t, value)
    remembered = dict(zip(known.t, known.values, strict=True))
    pairs = [(remembered[t], value) for t, value in zip(again.t, again.values, strict=True) if t in remembered]
    if not pairs:
        rows = draft.rows_around(Overlap(True, again.t[0], again.last))
        margin = rule.period / 2 if again.is_dense(rule.period) else -rule.period / 2
        rows = rows[(rows.stamps >= again.t[0] + margin) & (rows.stamps <= again.last - margin)][:_INLINE_WORK]
        stored = rows.record.column(column)
        for moment, value in zip(rows.stamps.tolist(), () if stored is None else stored.tolist(), strict=False):
            found, is_final = again.value(moment, rule.period, manner, again.last)
            pairs += [(value, found)] * is_final
    agree = [math.isclose(one, other) for one, other in pairs if one == one and other == other]
    return bool(agree) and all(agree)


def _join(
    session: str, bound: Bound, share: Share, columns: dict[str, str], repeated: set[str], rule: Rule, now: float
) -> tuple[dict[str, Tally], Joined]:
    join, tallies, left = bound.join, {name: Tally() for name in columns}, list(columns)
    while left:  # a series that has ended and its successor may come in one request
        turn, readings, later = dict[str, str](), {}, []
        for name in left:
            if turn.setdefault(columns[name], name) != name:
                later.append(name)
            elif name in share.signals:
                readings[columns[name]] = share.signals[name]
        for column, tally in join.add(readings, rule, now, repeated).items():
            tallies[turn[column]] = tally
        left = later
    for name in columns.keys() & share.standing.keys():
        for outcome in join.add_standing(columns[name], share.standing[name], rule, now):
            tallies[name].count(outcome)
    bound.offset = None if join.origin is None else bound.offset
    try:
        joined = join.emit(rule, MOST_SAMPLES, now=now)
    except TooManySamples:
        detail = f"would make over {MOST_SAMPLES:,} samples in session '{session}'; send a shorter stretch at a time"
        raise Problem(Kind.TOO_LARGE, f"these readings {detail}, or check their stamps and its sample_period") from None
    if join.trim(rule) > (most := MOST_BACKFILLED if join.backfill else MOST_WAITING):
        advice = "send the other signals up to here first" if join.backfill else "lower the binding's wait"
        raise Problem(
            Kind.TOO_MANY_WAITING,
            f"over {most:,} readings would wait for their partners in session '{session}', so none of these was taken; "
            f"send all signals together, or {advice}",
        )
    return tallies, joined


def _record_of(values: Mapping[str, Sequence[float]]) -> Record:
    columns = values if "u" in values else {"u": [math.nan] * len(values["y"]), **values}
    if "manual" in columns:  # any other number is some maker's code for a mode
        columns = {**columns, "manual": [mode if mode in (0, 1) else math.nan for mode in columns["manual"]]}
    return Record((*columns,), np.array([*columns.values()], np.float64).T.copy())


def _slots_of(bound: Bound, joined: Joined, clock: Clock, period: float) -> Ints:
    """Give the grid's samples their slots on the session's clock."""
    before = clock.stamping
    if bound.offset is None or bound.offset + joined.slot[0] < clock.slots:
        # After samples of unknown time, leave a gap that is too long to be filled.
        is_later = before is not None and before.slots == clock.slots and joined.t[0] > before.last
        gap = max(round((joined.t[0] - before.last) / period) - 1, 0) if before and is_later else LONGEST_FILL + 1
        bound.offset = (clock.slots + gap if clock.slots else 0) - joined.slot[0]
    end = bound.offset + joined.slot[-1] + 1
    if end > MAX_SEQ:
        raise Problem(Kind.INVALID_SAMPLES, "a stamp lies over 2^53 sample periods after the first; reset the session")
    return np.array(joined.slot, np.int64) + bound.offset
