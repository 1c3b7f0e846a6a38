"""Bind a draft to signals, and take their readings into it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lagwatch import Config
from lagwatch.config import LONGEST_FILL
from lagwatch.record import PAIR, Record

from ..batch import MAX_SEQ, Ints
from ..problems import Kind, Problem
from ..signals.names import matches
from ..timing.clock import Clock
from ..timing.join import NOTHING, Join, Joined, Rule, Series, Tally, TooManySamples
from ..wire import Binding
from .bound import LATE_REQUESTS, Bound
from .draft import Draft

MOST_WAITING = 50_000
"""Readings that may wait in one session. All of them are written with each commit, at 16 bytes each."""
MOST_SAMPLES = 1_000_000
"""Samples that one request may make in one session. Held values can make far more than there are readings."""

_USUAL_WAIT, _LEAST_WAIT_PERIODS = 30.0, 2
_INLINE_WORK = 500


def bind(draft: Draft, binding: Binding) -> Binding:
    """Bind a session, and return the binding with its defaults filled in. Readings that wait are kept if they fit."""
    config, old = draft.config, draft.bound
    binding = binding.model_copy(update={"wait": _wait_for(binding, config, draft.session)})
    if old and old.binding == binding:
        return binding
    stamping = draft.clock.stamping
    new = Bound(binding, Join(closed=stamping.last) if stamping else Join())
    if old:
        for index, (wanted, followed) in enumerate(zip(binding.names, old.series, strict=True)):
            if wanted and followed and matches(wanted, followed):
                new.series[index] = followed
        if new.series[1]:
            new.join, new.offset = old.join.copy(), old.offset
        new.join.u = old.join.u.copy() if new.series[0] else Join().u
        new.join.u_before = old.join.u_before if old.binding.u == binding.u else None
    draft.rebind(new)
    return binding


def check_bindable(config: Config, binding: Binding, session: str) -> float:
    """Return the sample period, or raise a Problem unless a session with these settings can have this binding."""
    how = f"with POST /v1/sessions/{session}/reset"
    if config.sample_period is None:
        raise Problem(Kind.INVALID_CONFIG, f"a bound session needs a sample_period, which is its grid; set one {how}")
    if binding.u is None and config.oscillations is None:
        raise Problem(
            Kind.INVALID_CONFIG, f"only a session with oscillations can do without u; name u, or set that {how}"
        )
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


class Heard(NamedTuple):
    """What a session made of a request's readings."""

    tallies: dict[str, Tally]
    """For each signal that it follows."""
    samples: int
    is_misdirected: bool
    """It was sent a signal that it is not bound to."""


def take_readings(draft: Draft, signals: Mapping[str, Series]) -> Heard:
    """Take the readings of the signals that a session follows, or raise a Problem and leave the draft as it was."""
    if (old := draft.bound) is None:
        return Heard({}, 0, True)
    bound, rule = old.copy(), old.rule(draft.config.sample_period)
    is_misdirected = _choose_series(bound, signals)
    u, y = (signals.get(name, NOTHING) if name else NOTHING for name in bound.series)
    span = max([*u[0], *y[0]], default=0) - bound.join.frontier
    is_quick = len(u[0]) + len(y[0]) <= _INLINE_WORK and (span <= _INLINE_WORK * rule.period or not bound.join.y.t)
    if not is_quick:
        draft.leave_loop()
    tallies, joined = _join(draft.session, bound, u, y, rule)
    for index, tally in enumerate(tallies):
        if tally.accepted or tally.late:
            bound.late_requests[index] = 0 if tally.accepted else min(bound.late_requests[index] + 1, LATE_REQUESTS)
    if joined.slot:
        record = Record(PAIR, np.array(list(zip(joined.u, joined.y, strict=True))))
        draft.take_stamped(_slots_of(bound, joined, draft.clock, rule.period), np.array(joined.t), record)
    is_new = any(tally.accepted or tally.late for tally in tallies)
    if is_new or joined.slot or (bound.series, bound.rivals) != (old.series, old.rivals):
        draft.rebind(bound)
    by_name = {name: tally for name, tally in zip(bound.series, tallies, strict=True) if name and name in signals}
    return Heard(by_name, len(joined.slot), is_misdirected)


def _choose_series(bound: Bound, signals: Mapping[str, Series]) -> bool:
    """Settle which signals are followed, and note any rival. Tell whether any fits neither of the binding's names."""
    strangers = [name for name in signals if name not in bound.series]
    wanted_at_all = set()
    for index, wanted in enumerate(bound.binding.names if strangers else ()):
        for name in sorted((name for name in strangers if wanted and matches(wanted, name)), key=len):
            wanted_at_all.add(name)
            if bound.series[index] is None and name not in bound.series:
                bound.series[index] = name
            elif bound.rivals[index] is None and name not in bound.series:
                bound.rivals[index] = name
    return len(wanted_at_all) < len(strangers)


def _join(session: str, bound: Bound, u: Series, y: Series, rule: Rule) -> tuple[tuple[Tally, Tally], Joined]:
    tallies = bound.join.add(u, y, rule)
    try:
        joined = bound.join.emit(rule, MOST_SAMPLES)
    except TooManySamples:
        detail = f"would make over {MOST_SAMPLES:,} samples in session '{session}'; send a shorter stretch at a time"
        raise Problem(Kind.TOO_LARGE, f"these readings {detail}, or check their stamps and its sample_period") from None
    if bound.join.trim(rule) > MOST_WAITING:
        raise Problem(
            Kind.TOO_MANY_WAITING,
            f"over {MOST_WAITING:,} readings would wait for their partner in session '{session}'; send both signals "
            "together, or lower the binding's wait",
        )
    return tallies, joined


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
