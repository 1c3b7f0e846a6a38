"""The kinds of session that a load fills: what each is sent, and what the engine alone makes of that."""

import json
import random
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pydantic_core import to_json

from harness.traffic import SMALL, columns, plant, step_test
from lagwatch import Identifier
from lagwatch_service.simulation.grids import SIZE, Grid, tone

SAMPLES = 3000
"""Enough for a session to converge, and to pass several checkpoints."""

_BATCHES = (1, 7, 40, 150, 400)


@dataclass
class Paired:
    """u and y come together, numbered with `seq`."""

    seed: int
    heard: list = field(default_factory=list)
    """Every event and gap that its subscriber was sent, over all its connections."""

    settings = SMALL
    event_types = ("converged",)
    result_route = "/model"

    @property
    def name(self):
        return f"load-{self.seed}"

    @property
    def path(self):
        return f"/v1/sessions/{self.name}"

    @property
    def paths(self):
        """The sessions that must end with the same result. The first has the subscriber."""
        return [self.path]

    @property
    def cursor(self):
        return next((message["id"] for message in reversed(self.heard) if "id" in message), "")

    def samples(self):
        return plant(SAMPLES, self.seed)

    def creation(self):
        """Each PUT that makes the session, as a path and a body."""
        return [(path, self.settings) for path in self.paths]

    def posts(self):
        """Each POST that fills it."""
        (u, y), chance, start = self.samples(), random.Random(self.seed), 0
        while start < SAMPLES:
            part = slice(start, start + chance.choice(_BATCHES))
            yield self.path + "/samples", columns(u[part], y[part], seq=start)
            start = part.stop

    @cached_property
    def unbroken(self):
        """The events, the status and the result of one call to the engine, as JSON would give them."""
        identifier = Identifier(self.settings)
        events = identifier.update(*self.samples())
        return json.loads(to_json([events, identifier.status(), getattr(identifier, self.result_route[1:])()]))


class Bound(Paired):
    """u and y come in requests of their own, in which either may run ahead. Two sessions share the signals."""

    settings = SMALL | {"sample_period": 1}

    @property
    def paths(self):
        return [self.path, self.path + "-twin"]

    def creation(self):
        binding = {"u": f"{self.name}.OP", "y": f"{self.name}.PV", "wait": 2 * max(_BATCHES)}
        return super().creation() + [(path + "/signals", binding) for path in self.paths]

    def posts(self):
        values, chance = dict(zip(("OP", "PV"), self.samples(), strict=True)), random.Random(self.seed)
        sent = dict.fromkeys(values, 0)
        while sent[tag := min(sent, key=sent.get)] < SAMPLES:
            t = np.arange(sent[tag], min(sent[tag] + chance.choice(_BATCHES), SAMPLES))
            yield "/v1/readings", [{"signal": f"{self.name}.{tag}", "t": t.tolist(), "value": values[tag][t].tolist()}]
            sent[tag] += len(t)


class Stepped(Paired):
    """A loop in manual that is stepped now and then, in a session that looks for the process model alone."""

    settings = SMALL | {"method": "process", "sample_period": 1}
    result_route = "/process"

    def samples(self):
        return step_test(SAMPLES, self.seed, hold=900)

    def posts(self):
        return ((path, body | {"manual": "MAN"}) for path, body in super().posts())

    @cached_property
    def unbroken(self):
        identifier = Identifier(self.settings)
        events = identifier.update(*self.samples(), manual=True)
        return json.loads(to_json([events, identifier.status(), identifier.status().process]))


class Watched(Paired):
    """A grid's frequency with no u, which a burst forces for a minute."""

    settings = SMALL | {"sample_period": 0.2, "oscillations": {"window": 300}}
    event_types = ("alarm", "all_clear")
    result_route = "/spectrum"

    def samples(self):
        y = Grid(np.random.default_rng(self.seed), ((0.3, 0.15),), rate=5).read(SAMPLES)
        return np.full(SAMPLES, np.nan), y + tone(SAMPLES, 1.2, 10 * SIZE, 100, 60, rate=5)
