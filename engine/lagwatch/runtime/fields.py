"""How a part of the engine declares its state.

A part is one module. It lists its fields in classes that derive from one of the three below, a field to a line, as its
name, its starting value and its meaning:

    class OfRun(RunFields):
        spike_streak = 0  # rows in a row that were spikes
        ar = Array(lambda config: np.zeros(P + 1))  # the noise filter

`machine.state` gathers the fields of all parts into one `State`. Integers and floats become the record
`v = s.variables[0]`, and arrays become attributes of `s`. `c = s.settings[0]` holds the settings. Compiled code reads
`v.spike_streak`, and Python reads `v["spike_streak"]`.

Any part may read a field, but only the part that declares it writes it. A saved state that lacks a field opens with
the field's starting value. Fields are saved by name, so one that is renamed needs an entry in the codec's table.
"""

import struct
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..config import MAX_AR_ORDER, Config

Floats = NDArray[np.float64]
State: TypeAlias = Any
"""The `Bundle` of one identifier's arrays. It is put together from the parts' declarations."""
Scalars: TypeAlias = Any
"""The record of a state's variables, or of its settings. A kernel that takes only these compiles faster."""

P = MAX_AR_ORDER
"""A row reaches this many lags further back than the taps do, so that the noise filter can be applied to it later."""


class StreamFields:
    """Fields that are saved, and that last through a restart."""


class RunFields:
    """Fields that are saved, and that a restart sets back to their starting values."""


class UnsavedFields:
    """Arrays that are not saved, because they are scratch space or are rebuilt from what is saved."""


class Array(NamedTuple):
    """An array field. `start` makes its starting value, and `saved` gives the index of the part that is saved."""

    start: Callable[[Config], NDArray[Any]]
    saved: Callable[[State], Any] = lambda s: slice(None)


class IndexField(NamedTuple):
    """An integer field, starting at 0, that a kernel indexes with.

    Kernels check no bounds, so a saved state is refused unless the value lies between 0 and `most`.
    """

    most: Callable[[State], int]


class Reader:
    """Reads some fields of a state's `variables` as Python's own numbers, far sooner than one by one."""

    def __init__(self, names: str) -> None:
        self._names = names.split()
        self._parts: tuple[struct.Struct, Callable[[Any], tuple[Any, ...]]] | None = None

    def __call__(self, variables: NDArray[Any]) -> tuple[Any, ...]:
        if self._parts is None:  # the record is put together only once every part has been imported
            kind: Any = variables.dtype
            wanted = [name for name in kind.names if name in self._names]
            codes = ("8x" if name not in wanted else "d" if kind[name].kind == "f" else "q" for name in kind.names)
            self._parts = struct.Struct("".join(codes)), itemgetter(*map(wanted.index, self._names))
        layout, in_order = self._parts
        return in_order(layout.unpack(variables.tobytes()))
