"""Keep a service busy while faults strike it, then hold every session against the engine alone."""

import itertools
import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field

import httpx
from pydantic_core import to_json
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from harness.servers import is_gone, wait_until
from harness.traffic import SMALL, columns, engine_part, plant
from lagwatch import Config, Identifier, warm_up

SAMPLES = 3000
"""Enough for a session to converge, and to pass several checkpoints."""

_PATIENCE = 300  # seconds; it only keeps a failure from hanging


@dataclass
class Session:
    seed: int
    heard: list = field(default_factory=list)
    """Every event and gap that its subscriber was sent, over all its connections."""

    @property
    def name(self):
        return f"load-{self.seed}"

    @property
    def path(self):
        return f"/v1/sessions/{self.name}"

    @property
    def cursor(self):
        return next((message["id"] for message in reversed(self.heard) if "id" in message), "")


class Load:
    """While entered, each sender fills one session after another, retrying with `seq`, and each has a subscriber.

    The sessions' names are the same in every run, so give each Load a store of its own.

    Attributes:
        counts: of "acks", "retries", "duplicates" (samples stored, but not acknowledged at first) and "resumes".
    """

    def __init__(self, url, senders=4, token=None):
        self.sessions = []
        self.counts = Counter()
        self._url, self._senders = url, senders
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._seeds = itertools.count()
        self._busy_until = 0
        self._finishing, self._abandoned, self._lock = threading.Event(), threading.Event(), threading.Lock()

    def __enter__(self):
        warm_up()
        self._threads = ThreadPoolExecutor(2 * self._senders)
        self._running = [self._threads.submit(self._work) for _ in range(self._senders)]
        return self

    def __exit__(self, kind, *_):
        """Let the sessions in hand run to their end."""
        self._finishing.set()
        if kind:
            self._abandoned.set()
        with self._threads:
            try:
                for sender in [] if kind else self._running:
                    sender.result()
            except BaseException:
                self._abandoned.set()
                raise

    def carry_on(self, acks):
        """Send at full speed, and return once so many more batches have been acknowledged."""
        goal = self.counts["acks"] + acks

        def reached():
            self._busy_until = time.monotonic() + 0.3
            for sender in self._running:
                assert not sender.done(), sender.result()
            return self.counts["acks"] >= goal

        wait_until(reached, "the senders", _PATIENCE)

    def _count(self, **more):
        with self._lock:
            self.counts.update(more)

    def _client(self):
        return httpx.Client(base_url=self._url, headers=self._headers, timeout=60, trust_env=False, verify=False)

    def _tries(self):
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline and not self._abandoned.is_set():
            yield
            time.sleep(0.05)
        raise TimeoutError("the service didn't come back")

    def _insist(self, http, method, path, **options):
        for _ in self._tries():
            with suppress(httpx.TransportError):
                response = http.request(method, path, **options)
                if response.status_code not in (502, 503):
                    assert response.is_success, response.text
                    return response.json()
            self._count(retries=1)

    def _work(self):
        with self._client() as http:
            while not self._finishing.is_set():
                session = Session(next(self._seeds))
                self.sessions.append(session)
                self._insist(http, "PUT", session.path, json=SMALL)
                subscriber = self._threads.submit(self._listen, session)
                self._send(http, session)
                subscriber.result()

    def _send(self, http, session):
        (u, y), chance, start = plant(SAMPLES, session.seed), random.Random(session.seed), 0
        while start < SAMPLES:
            part = slice(start, start + chance.choice([1, 7, 40, 150, 400]))
            headers = {"connection": "close"} if chance.random() < 0.3 else {}  # the next may reach another worker
            body = columns(u[part], y[part], seq=start)
            reply = self._insist(http, "POST", session.path + "/samples", json=body, headers=headers)
            self._count(acks=1, duplicates=reply["duplicates"])
            start = part.stop
            # Between faults the load is a trickle, which leaves the CPU to whatever is starting again.
            self._finishing.wait(chance.uniform(0, 0.01) if time.monotonic() < self._busy_until else 0.3)

    def _listen(self, session):
        for _ in self._tries():
            url = f"ws{self._url.removeprefix('http')}{session.path}/stream?after={session.cursor}"
            with (
                suppress(OSError, WebSocketException),
                connect(url, proxy=None, additional_headers=self._headers, close_timeout=1) as socket,
            ):
                self._count(resumes=bool(session.cursor))
                samples = 0
                while samples < SAMPLES or not session.heard:
                    message = json.loads(socket.recv(10))
                    if message["type"] == "status":
                        samples = message["status"]["samples"]
                    elif message["type"] != "error":
                        session.heard.append(message)
                return

    def faults(self):
        """Name each way in which a session differs from an unbroken run, as (session, what) pairs."""
        with self._client() as http:
            return [(session.name, what) for session in self.sessions for what in self._differences(http, session)]

    def _differences(self, http, session):
        def get(route):
            return self._insist(http, "GET", session.path + route)

        identifier = Identifier(Config(**SMALL))
        expected = json.loads(to_json(identifier.update(*plant(SAMPLES, session.seed))))
        events, rest = get("/events")["events"], get(f"/events?after={session.cursor}")
        checks = {
            "status": engine_part(get("")) == json.loads(to_json(identifier.status())),
            "model": get("/model") == json.loads(to_json(identifier.model())),
            "events": [event["type"] for event in events] == ["converged"] * len(expected) == ["converged"]
            and expected[0].items() <= events[0].items(),
            "subscriber": session.heard == events and rest == {"events": [], "gap": False},
        }
        return [what for what, holds in checks.items() if not holds]


def kill_worker(service, chance):
    """`kill -9` one of two workers, and wait for its replacement."""
    victim = chance.choice(service.workers)
    victim.kill()
    wait_until(lambda: is_gone(victim) and len(service.workers) == 2, "a new worker", _PATIENCE)


def kill_service(service, _):
    """`kill -9` every process of the service, and start it again."""
    service.kill()
    service.start()


def kill_store(service, _):
    """`kill -9` the embedded store, which the service starts again."""
    victim = service.store
    victim.kill()
    wait_until(lambda: is_gone(victim) and service.http.get("/readyz").is_success, "a new store", _PATIENCE)


KILLS = (kill_worker, kill_service, kill_store)


def strike(service, load, kills, seed=0):
    """Carry out each kill at a random moment."""
    chance = random.Random(seed)
    for kill in kills:
        load.carry_on(chance.randint(15, 60))
        time.sleep(chance.uniform(0, 0.02))
        kill(service, chance)
    load.carry_on(5)
