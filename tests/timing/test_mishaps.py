"""Whatever befalls the senders, a sample is true or missing, a reading that isn't used is told of, and all recovers."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest

from lagwatch_service.sessions.bound import Bound
from lagwatch_service.wire import Binding

START, CALM, SPELL, SPELLS = 1_767_225_600, 300, 200, 4
END = CALM + SPELLS * (SPELL + CALM)
YEAR_2106 = 4_294_967_295


class Site:
    """Two to four signals. y is the true time, so each sample says when it was measured."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.columns = ["u", "y", *rng.permutation(["setpoint", "load:wind"])[: rng.integers(3)].tolist()]
        n = np.arange(END)
        u = rng.normal(size=END) if rng.random() < 0.5 else rng.normal(size=END)[n // 7]
        self.truth = {"u": u, "y": n * 1.0, "setpoint": rng.normal(size=END)[n // 90], "load:wind": n / 8}
        paces = {"u": 1, "y": 1, "setpoint": 90, "load:wind": rng.choice([1, 3])}
        # For each reading: when it arrives, its stamp, and its true time.
        self.readings = {c: [[t, START + t, t] for t in range(0, END, paces[c])] for c in self.columns}
        self.steady = [column for column in self.columns if column != "setpoint"]
        self.has_shared_step = False
        for start in range(CALM, END, SPELL + CALM):
            rng.choice([self.lose, self.hold_up, self.step_a_clock, self.stamp_wildly])(start)
            if rng.random() < 0.3:
                self.lose(start)

    def during(self, column, start, length=SPELL):
        return [each for each in self.readings[column] if start <= each[2] < start + length]

    def lose(self, start):
        for column in self.steady:
            for each in self.during(column, start):
                each[0] = math.inf if self.rng.random() < 0.03 else each[0]

    def hold_up(self, start):
        length = self.rng.integers(10, SPELL)
        for each in self.during(self.rng.choice(self.steady), start, length):
            each[0] = start + length

    def step_a_clock(self, start):
        step, length = self.rng.choice([-3600, -100, 100, 3600, 86_400]), self.rng.integers(10, SPELL)
        is_shared = self.rng.random() < 0.4
        self.has_shared_step |= is_shared
        for column in self.columns if is_shared else [self.rng.choice(self.steady)]:
            for each in self.during(column, start, length):
                each[1] += step

    def stamp_wildly(self, start):
        stamp = self.rng.choice([YEAR_2106, 0, START + start + 3600, START + start + 250, START + start - 3600])
        for column in self.steady if self.rng.random() < 0.4 else [self.rng.choice(self.steady)]:
            for number, each in enumerate(self.during(column, start, self.rng.integers(1, 3))):
                each[1] = stamp + number

    def requests(self):
        """Yield the time of each, and its readings. The first stretch may come as history, one signal at a time."""
        rng, arrivals = self.rng, defaultdict(lambda: defaultdict(list))
        size, is_backfilled, is_together = rng.choice([2, 5, 20]), rng.random() < 0.4, rng.random() < 0.5
        for column, readings in self.readings.items():
            for at, stamp, t in (each for each in readings if each[0] < math.inf):
                turn = (max(at, CALM - 1) if is_backfilled else at) // size
                arrivals[turn][column].append((float(stamp), float(self.truth[column][t])))
        for number, (turn, sent) in enumerate(sorted(arrivals.items())):
            series = {column: tuple(zip(*sent[column], strict=True)) for column in rng.permutation(list(sent)).tolist()}
            is_whole = is_together and (number or not is_backfilled)
            for request in [series] if is_whole else [{column: each} for column, each in series.items()]:
                yield START + (turn + 1) * size, request


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 70))])
def test_every_sample_is_true_or_missing_and_every_loss_is_told(seed):
    site, rows, sent = Site(seed), [], Counter()
    names = {column: column for column in site.columns if ":" not in column}
    bound = Bound(Binding(**names, wait=30.0, loads={"wind": "wind"} if "load:wind" in site.columns else {}))
    rule, is_live = bound.rule(1.0), seed % 2
    for number, (now, request) in enumerate(site.requests()):
        now, unused = now if is_live else START + 1e7, dict(bound.join.unused)
        bound.join.add(request, rule, now)
        joined = bound.join.emit(rule, now=now)
        bound.join.trim(rule)
        rows += [
            (t, dict(zip(joined.values, row, strict=True)))
            for t, *row in zip(joined.t, *joined.values.values(), strict=True)
        ]
        sent.update({column: len(t) for column, (t, _) in request.items()})
        bound = Bound.decode(bound.encode()) if number % 7 == 0 else bound.copy()
        if bound.join.unused != unused:
            assert "samples_ignored" in [warning.code for warning in bound.warnings("loop", 1.0)]

    for stamp, row in rows:
        # If every clock is wrong alike, nothing may show it. The samples are then true but for their stamps.
        t = row["y"] if site.has_shared_step else stamp - START
        for column, value in row.items():
            assert t != t or value != value or value == pytest.approx(site.truth[column][int(t)]), (stamp - START, row)
    measured = [row["y"] for _, row in rows if row["y"] == row["y"]]
    assert len(measured) == len(set(measured))
    waiting = sum(t > bound.join.closed for t in bound.join.tracks["y"].t)
    told = bound.join.unused["y"].readings if "y" in bound.join.unused else 0
    assert len(measured) + waiting + told >= sent["y"]
    whole = {stamp - START for stamp, row in rows if not np.isnan([row[column] for column in site.steady]).any()}
    for start in range(0, END, SPELL + CALM):
        assert set(range(start + 100 * bool(start), start + CALM - 40)) <= whole
    assert [warning.code for warning in bound.warnings("loop", 1.0) if warning.code != "samples_ignored"] == []
