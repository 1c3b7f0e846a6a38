"""The meter's state, and its bytes: a header's length, the header as JSON, and then little-endian 64-bit floats.

A later release only appends, to the header's lists and to the arrays, so an earlier one's bytes read as they are.
"""

import math
import struct
from typing import NamedTuple

import numpy as np
from pydantic import TypeAdapter

from ..results import ForcedTone, Mode, Ringdown
from ..runtime.fields import Floats
from .alarms import Standing
from .front import Front
from .results import ModesAt
from .usual import Usual

_LENGTH = struct.Struct("<I")
_ARRAYS = 7


class Findings(NamedTuple):
    """What the meter has made of the samples."""

    seconds: float = 0.0
    modes: tuple[Mode, ...] = ()
    alarms: tuple[Standing, ...] = ()
    history: tuple[ModesAt, ...] = ()
    tones: tuple[ForcedTone, ...] = ()
    """Those of the last fit, and the bursts since."""
    ringdowns: tuple[Ringdown, ...] = ()
    hops_shaken: int = 0
    """For how many more hops the window holds a large swing, and so overstates the ambient one."""


class State(NamedTuple):
    """All that a meter holds."""

    findings: Findings
    samples: int
    before_input: int
    has_input: bool
    pending: Floats
    window: Floats
    usual: Usual
    front: Front


class _Header(NamedTuple):
    findings: Findings
    counts: tuple[int, int, int, int]
    front: tuple[float | None, int, float]
    lengths: list[int]
    ambient: float = 0.0


_HEADER = TypeAdapter(_Header)


def encode(state: State) -> bytes:
    """The state as bytes."""
    front, usual = state.front, state.usual
    arrays = state.pending, state.window, usual.power, front.steps, front.sizes, usual.whitener, front.levels
    counts = state.samples, state.before_input, int(state.has_input), usual.segments
    scalars = None if math.isnan(front.level) else front.level, front.age, front.usual_step
    header = _HEADER.dump_json(_Header(state.findings, counts, scalars, [*map(len, arrays)], usual.amplitude))
    return _LENGTH.pack(len(header)) + header + np.concatenate(arrays).astype("<f8").tobytes()


def decode(data: bytes) -> State:
    """Read what `encode` wrote, or raise ValueError. What an earlier release didn't keep is empty or zero."""
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    findings, counts, (level, age, usual_step), lengths, ambient = _HEADER.validate_json(data[_LENGTH.size : end])
    lengths += [0] * (_ARRAYS - len(lengths))
    parts = np.split(np.frombuffer(data[end:], "<f8"), np.cumsum(lengths)[:-1])
    pending, window, power, steps, sizes, whitener, levels = (part.astype(np.float64) for part in parts)
    front = Front(steps, sizes, levels, math.nan if level is None else level, age, usual_step)
    usual = Usual(power, counts[3], ambient, whitener)
    return State(findings, counts[0], counts[1], bool(counts[2]), pending, window, usual, front)
