"""The loop over samples. It stops whenever Python has work to do, at points that depend on the samples alone."""

import math

from ...runtime.compiled import STEADY
from ...runtime.fields import Floats, Scalars, State, StreamFields
from ...runtime.jit import entry, inner
from ..guards import spikes
from ..intake import blocks, gate, journal, past, recent
from .row_step import DONE, JOURNAL_FULL, REFRESH, add_row


class OfStream(StreamFields):
    replaying = 0  # whether the loop is being given whole blocks from the rings, which it has counted before


@inner
def _pass_on(s: State, u: float, y: float, slots: int) -> int:
    """Take a sample from the gate, or some empty slots, into the open block. Return what the loop must do next."""
    c, v = s.settings[0], s.variables[0]
    if c.start == STEADY and not v.past_is_given and not math.isnan(u):
        past.rest_at(s, u, y)
        if v.block_size > 1 and v.y_known:
            # The first block may already hold a step, and then only this sample shows the plant at rest.
            add_row(s, 1 / v.block_size)
    if v.replaying:
        blocks.begin(v, slots, 0, u, 0 if math.isnan(u) else slots, y, 0 if math.isnan(y) else slots)
    else:
        recent.add(s, u, y, slots)
        blocks.add_sample(v, u, y)
    if blocks.add_slots(v, slots, v.block_size):
        if blocks.close(s):
            return add_row(s, 1.0)
        spikes.forget(v)
    return DONE


@entry
def advance(s: State, samples: Floats, index: int, trace: Floats) -> tuple[int, int]:
    """Take rows (u, y) of `samples` from `index` on. Return the next index and the reason for stopping.

    Gap entries are counted down in place. Unless `trace` is empty, it gets (d, m, snr_db) after each sample.
    Each turn lets one sample out of the gate or, if none can go, takes the next one in.
    """
    c, v = s.settings[0], s.variables[0]
    while True:
        stopped, count = c.stops and v.converged_at, 1
        if v.replaying:
            if index == len(samples):
                return index, DONE
            u, y, count = samples[index, 0], samples[index, 1], v.block_size
            index += 1
        elif v.held_count and not stopped and gate.lets_through(s):
            u, y = gate.release(s)
        else:
            if s.journal_size[1] >= c.journal_cap:
                return index, REFRESH
            if s.journal_size[0] == len(s.journal):
                return index, JOURNAL_FULL
            if index and len(trace):
                trace[index - 1, 0], trace[index - 1, 1], trace[index - 1, 2] = v.d, v.m, v.snr_db
            if index == len(samples):
                return index, DONE
            u, y, left = journal.read(c, samples[index, 0], samples[index, 1])
            # Empty slots go past an idle gate: a block at a time, or all at once when they can change nothing.
            bypasses = math.isnan(u) and math.isnan(y) and not v.held_count
            if stopped or bypasses:
                count = left if stopped or blocks.is_drained(v) else min(left, v.block_size - v.block_slots)
            journal.note(s, u, y, count)
            if count < left:
                samples[index, 1] = left - count
            else:
                index += 1
            if stopped:
                continue
            if not bypasses:
                gate.hold(s, u, y)
                continue
        reason = _pass_on(s, u, y, count)
        if reason != DONE:
            return index, reason


def set_replaying(v: Scalars, replaying: bool) -> None:
    """Say whether the samples that `advance` gets are whole blocks from the rings."""
    v["replaying"] = replaying
