"""The join: what each slot gets, and that only the stamps decide it."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lagwatch.timing import in_step
from lagwatch.timing.join import Join
from lagwatch.timing.rule import Rule
from lagwatch_service.readers import ReadOptions, read_file, regularize
from lagwatch_service.sessions.bound import Bound
from lagwatch_service.wire import Binding

NAN = math.nan


def series(readings):
    return [t for t, _ in readings], [value for _, value in readings]


def stream(requests, rule):
    """Feed requests of (is_y, t, value), saving and restoring the join after each, and return rows of slot, u, y."""
    bound, rows = Bound(Binding(u="u", y="y")), []
    for request in requests:
        bound.join.add(
            {"uy"[is_y]: series([each[1:] for each in request if each[0] == is_y]) for is_y in (0, 1)},
            rule,
            repeated="uy",
        )
        joined = bound.join.emit(rule)
        rows += zip(joined.slot, *joined.values.values(), strict=True)
        bound.join.trim(rule)
        bound = Bound.decode(bound.encode())
    return np.array(rows).reshape(-1, 3)


def at_once(u, y, rule):
    return stream([[(False, *each) for each in u] + [(True, *each) for each in y]], rule)


@pytest.mark.parametrize(
    ("rule", "y", "expected"),
    [
        (Rule(1), [(0, 0), (4, 8)], [0, 2, 4, 6, 8]),
        (Rule(1, between="hold"), [(0, 0), (4, 8)], [0, 0, 0, 0, 8]),
        (Rule(1, max_gap=3), [(0, 0), (4, 8)], [0, NAN, NAN, NAN, 8]),
        (Rule(1, between="hold", max_gap=2), [(0, 0), (4, 8)], [0, 0, 0, NAN, 8]),
        (Rule(1), [(0, 0), (6, 8)], [0, NAN, NAN, NAN, NAN, NAN, 8]),
        (Rule(1), [(0, 1), (1, None), (3, 2)], [1, NAN, NAN, 2]),
        (Rule(1), [(0.3, 1), (1.32, 2), (2.28, 3)], [1, 2, 3]),
    ],
)
def test_y_between_its_readings(rule, y, expected):
    y = [(t, NAN if value is None else value) for t, value in y]
    np.testing.assert_array_equal(at_once([(0, 5), (99, 6)], y, rule)[:, 2], expected)


def test_u_is_held_and_a_quick_y_is_averaged():
    rows = at_once([(0, 5), (1.5, 6), (9, 7)], [(n / 10, n / 10 + (-1) ** n) for n in range(36)], Rule(1))
    np.testing.assert_allclose(rows[1:], [(1, 5, 1), (2, 6, 2), (3, 6, 3)])


def test_a_slot_waits_for_the_other_signal_only_so_long():
    join, rule = Join(), Rule(1, wait=10)
    join.add({"u": ([0], [5]), "y": (range(10), range(10))}, rule)
    assert join.emit(rule).slot == [0]
    join.add({"y": ([10, 11, 12], [0, 0, 0])}, rule)
    assert join.emit(rule)[::2] == ([1, 2], {"u": [5, 5], "y": [1, 2]})
    assert join.add({"u": ([1.5], [6])}, rule)["u"].late == 1


def test_one_wild_stamp_makes_no_later_reading_late():
    good = [[(False, t, t), (True, t, t)] for t in range(40)]
    rule = Rule(1, wait=30)
    np.testing.assert_array_equal(stream([*good[:20], [(True, 1e9, 7)], *good[20:]], rule), stream(good, rule))


def two_signals(rng, count=60):
    """Readings in order of time. Each signal has its own pace, on a grid or not, and some values are known gaps."""
    readings = []
    for is_y in (False, True):
        steps = rng.choice([0.25, 1, 1, 3]) * (np.ones(count) if rng.random() < 0.5 else rng.uniform(0.2, 1.8, count))
        values = np.where(rng.random(count) < 0.05, NAN, rng.normal(size=count))
        readings += [
            (is_y, t, value) for t, value in zip(np.cumsum(steps).round(3).tolist(), values.tolist(), strict=True)
        ]
    return sorted(readings, key=lambda reading: reading[1])


def shuffled(rng, readings, lateness):
    """Each signal keeps its order but may lag the other, requests have any size, and some come again later."""
    arrivals = []
    for is_y in (False, True):
        own = [each for each in readings if each[0] == is_y]
        times = np.maximum.accumulate([t + rng.uniform(0, lateness) for _, t, _ in own])
        arrivals += zip(times, own, strict=True)
    ordered = [reading for _, reading in sorted(arrivals, key=lambda each: (each[0], each[1][1]))]
    cuts = [0, *np.flatnonzero(rng.random(len(ordered)) < rng.uniform(0.1, 1)), len(ordered)]
    requests = []
    for start, stop in pairwise(cuts):
        requests.append([ordered[at] for at in start + rng.permutation(stop - start)])
        if rng.random() < 0.3:
            requests.append(requests[rng.integers(len(requests))])
    return requests


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["interpolate", "hold"]), st.sampled_from([None, 2.0]))
def test_within_the_wait_order_batches_and_repeats_change_no_sample(seed, between, max_gap):
    rng, rule = np.random.default_rng(seed), Rule(1, 30, between, max_gap)
    readings = two_signals(rng)
    expected = stream([readings], rule)
    assert len(expected)
    np.testing.assert_array_equal(stream(shuffled(rng, readings, 20), rule), expected)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from(["interpolate", "hold"]))
def test_a_file_gives_the_samples_of_its_readings_streamed(seed, between):
    rng = np.random.default_rng(seed)
    readings = two_signals(rng)
    text = "tag,time,value\n" + "".join(f"{'uy'[is_y]},{t},{value}\n" for is_y, t, value in readings)
    period = max(1, round(float(np.median(np.diff([t for is_y, t, _ in readings if is_y]))) + 0.5))
    batch, _ = regularize(read_file(text.encode(), ReadOptions(between=between)), period)
    max_gap = math.inf if between == "hold" else 5 * period  # a file fills the gaps of a steady signal too
    streamed = stream(shuffled(rng, readings, 20), Rule(period, 30, between, max_gap, sent={"u": "on_change"}))
    shared = min(len(batch), len(streamed))  # a stream still waits where a file ends
    assert shared >= min(len(batch), 5)
    np.testing.assert_array_equal(np.column_stack((batch.u, batch.y))[:shared], streamed[:shared, 1:])


def test_a_slot_of_which_a_quick_y_covers_under_half_is_missing():
    y = [(n / 10, NAN if 17 <= n <= 24 else 1.0) for n in range(46)]
    np.testing.assert_array_equal(at_once([(0, 5), (9, 7)], y, Rule(1))[1:, 2], [1, NAN, 1, 1])


def test_a_switch_that_toggled_evenly_is_held_when_it_stops():
    u = [(t, t % 2) for t in range(20)] + [(26, 0)]
    assert at_once(u, [(t, 0) for t in range(27)], Rule(1))[19:, 1].tolist() == [1] * 7 + [0]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0.02, 1.0, 30.0]), st.sampled_from([0.0, 0.02, 0.06]))
def test_readings_that_are_in_step_leave_the_join_as_its_rules_would(seed, period, jitter):
    rng, columns = np.random.default_rng(seed), ("u", "y", "setpoint", "load:wind")
    rule, slot, taken = Rule(period, 30 * period, columns=columns), 0, 0
    bound = Bound(Binding(u="u", y="y"))
    for request in range(30):
        count, is_odd = int(rng.integers(1, 5)), request > 3 and rng.random() < 0.2
        slot += is_odd * int(rng.choice([-2, 0, 1, 40, 2000]))
        readings = {
            column: (
                (1.7e9 + period * (np.arange(slot, slot + count) + jitter * rng.uniform(-1, 1, count))).tolist(),
                rng.choice([1.0, 2.0, 3.0, NAN], count).tolist(),
            )
            for column in columns
            if not is_odd or rng.random() < 0.8
        }
        slot, quick = slot + count, bound.copy()
        moments = in_step.moments_of(quick.join, readings, rule)
        tallies, joined = bound.join.add(readings, rule), bound.join.emit(rule)
        bound.join.trim(rule)
        if moments is not None:
            in_step.advance(quick.join, readings, moments)
            assert (quick.encode(), moments) == (bound.encode(), joined.t)
            np.testing.assert_array_equal([*joined.values.values()], [values for _, values in readings.values()])
            assert {tally.accepted for tally in tallies.values()} == {count}
            taken += 1
    assert taken >= 3 or jitter > 0.02
