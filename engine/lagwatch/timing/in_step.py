"""The usual request, in which every signal has one reading at each of the grid's next moments.

Its samples are just those readings, so they can be known before the join is changed, and with none of its rules.
"""

from collections.abc import Mapping
from operator import sub

from .join import Join
from .rule import Rule
from .track import JITTER, Series

_WELL_WITHIN = 0.9
"""Of the jitter that the join allows. At the very edge, rounding could make the two disagree."""


def moments_of(join: Join, readings: Mapping[str, Series], rule: Rule) -> list[float] | None:
    """The moments of the samples that some readings make, or None unless they are in step. It changes nothing."""
    belief, origin, period = join.belief, join.origin, rule.period
    is_in_doubt = belief.ahead or join.backfill or (belief.leap and belief.leap.requests)
    if origin is None or is_in_doubt or len(readings) != len(rule.columns):
        return None
    moments = [origin + slot * period for slot in range(join.slots, join.slots + len(readings["y"][0]))]
    slack, past = _WELL_WITHIN * JITTER * period, max(belief.frontier, belief.set_back_at)
    for column, (stamps, _) in readings.items():
        known = join.tracks[column].t
        if not (known and 0 < len(stamps) == len(moments) and past < stamps[0]):
            return None
        if abs(known[-1] + period - moments[0]) > slack:
            return None
        if stamps != moments and max(map(abs, map(sub, stamps, moments))) > slack:
            return None
    return moments


def advance(join: Join, readings: Mapping[str, Series], moments: list[float]) -> None:
    """Leave a join as adding, emitting and trimming would, for readings that make samples at these moments."""
    join.closed, join.slots = moments[-1], join.slots + len(moments)
    for column, (stamps, values) in readings.items():
        track = join.tracks[column]
        track.extend(stamps, values)
        track.forget_before(join.closed)
        join.belief.frontier = max(join.belief.frontier, stamps[-1])
