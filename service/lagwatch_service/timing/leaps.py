"""Hold back a lone reading that is stamped far ahead. Taken at its word, it would make every later reading late."""

from typing import NamedTuple

_MOST_SUSPECTS = 64


class Reading(NamedTuple):
    """One value of u or of y."""

    t: float
    is_y: bool
    value: float


class Suspect(NamedTuple):
    """A reading that waits for another to bear its stamp out."""

    reading: Reading
    is_doubted: bool
    """The signals have carried on from where they were since it came. It now waits until they get near it."""


def screen(
    readings: list[Reading], suspects: tuple[Suspect, ...], frontier: float, leap: float
) -> tuple[list[Reading], tuple[Suspect, ...]]:
    """Return the readings to take now, suspects that have been borne out among them, and the suspects that are left.

    Args:
        readings: new ones, in order of time.
        frontier: the newest stamp that has been taken.
        leap: how far past it a stamp may lie without doubt.
    """
    carried_on = any(frontier < reading.t <= frontier + leap for reading in readings)
    fresh = {reading[:2] for reading in readings if reading.t > frontier + leap}
    waiting = [Suspect(each.reading, each.is_doubted or (carried_on and not fresh)) for each in suspects]
    known = {each.reading[:2] for each in suspects}
    waiting += [Suspect(reading, False) for reading in readings if reading[:2] not in known]
    waiting.sort(key=lambda each: each.reading.t)
    newest = max((each.reading.t for each in waiting if not each.is_doubted), default=frontier)
    taken, left = [], []
    for each in waiting:
        # After a real outage the stamps go on rising, so a later one bears out those before it.
        if each.reading.t <= frontier + leap or (not each.is_doubted and each.reading.t < newest):
            frontier = max(frontier, each.reading.t)
            taken.append(each.reading)
        else:
            left.append(each)
    return taken, tuple(left[:_MOST_SUSPECTS])
