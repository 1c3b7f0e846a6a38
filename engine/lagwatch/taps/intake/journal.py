"""The sample clock, and the journal: the samples since the last snapshot, which a restore takes again."""

import math

import numpy as np

from ...runtime.compiled import longest_refresh_gap
from ...runtime.fields import Array, Floats, Scalars, State, StreamFields, UnsavedFields
from ...runtime.jit import inner

GAP = math.inf
"""As a value of u, this says that y counts empty slots."""
LONGEST_GAP = 2**52
"""The most slots that one entry counts, so that a float holds the number exactly."""


class OfStream(StreamFields):
    samples = 0  # slots on the sample clock so far
    missing = 0  # those in which u or y was missing or out of range


class Unsaved(UnsavedFields):
    # Entries (u, y). At first there is room for the usual stretch between two refreshes.
    journal = Array(lambda config: np.empty((longest_refresh_gap(config) + 8, 2)))
    journal_size = Array(lambda config: np.zeros(2, np.int64))  # entries, and how many of them are samples


@inner
def read(c: Scalars, u: float, y: float) -> tuple[float, float, int]:
    """An entry's u and y, each missing if it is out of range, and the number of slots that it stands for."""
    if u == GAP:
        return math.nan, math.nan, int(y)
    return u if c.u_min <= u <= c.u_max else math.nan, y if c.y_min <= y <= c.y_max else math.nan, 1


@inner
def note(s: State, u: float, y: float, count: int) -> None:
    """Count a sample, or `count` empty slots, and write that to the journal. Runs of empty slots are joined."""
    v, size = s.variables[0], s.journal_size[0]
    v.samples += count
    if math.isnan(u) or math.isnan(y):
        v.missing += count
    if math.isnan(u) and math.isnan(y):
        u, y = GAP, float(count)
    if u == GAP and size and s.journal[size - 1, 0] == GAP and s.journal[size - 1, 1] <= LONGEST_GAP:
        s.journal[size - 1, 1] += y
        return
    s.journal[size, 0], s.journal[size, 1] = u, y
    s.journal_size[0] += 1
    s.journal_size[1] += u != GAP


def extend_journal(state: State) -> bool:
    """Make room for `journal_cap` samples with a gap after each. Tell whether there was less before."""
    journal, most = state.journal, 2 * int(state.settings[0]["journal_cap"]) + 8
    if len(journal) < most:
        state.replace("journal", np.concatenate((journal, np.empty((most - len(journal), 2)))))
    return len(journal) < most


def empty_journal(state: State) -> None:
    """Forget the samples that a snapshot now covers."""
    state.journal_size[:] = 0


def check_journal(journal: Floats) -> None:
    """Refuse a saved journal with a gap that `note` can't have written: the loop might never get past it."""
    gaps = journal[journal[:, 0] == GAP, 1]
    if not np.all((gaps >= 1) & (gaps <= 2 * LONGEST_GAP)):
        raise ValueError("a gap is out of range")
