"""Keep a service busy while faults strike it, then hold every session against the engine alone."""

import itertools
import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from harness.feeds import SAMPLES, Paired
from harness.servers import is_gone, wait_until
from harness.traffic import engine_part
from lagwatch import warm_up

_PATIENCE = 300  # seconds; it only keeps a failure from hanging


class Load:
    """While entered, each sender fills one session after another, retrying with `seq`, and each has a subscriber.

    The sessions' names are the same in every run, so give each Load a store of its own.

    Args:
        kinds: classes of `harness.feeds`, which take turns.
        endless: give each session a poller too, and check and delete it once it is full, so that nothing piles up.

    Attributes:
        counts: of "sessions", "acks", "retries", "duplicates" (samples stored, but not acknowledged at first),
            "resumes" and "polls".
    """

    def __init__(self, url, senders=4, token=None, kinds=(Paired,), endless=False):
        self.sessions, self._faults = [], []
        self._kinds, self._endless = kinds, endless
        self.counts = Counter()
        self._url, self._senders = url, senders
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._seeds = itertools.count()
        self._busy_until = 0
        self._finishing, self._abandoned, self._lock = threading.Event(), threading.Event(), threading.Lock()

    def __enter__(self):
        warm_up()
        self._threads = ThreadPoolExecutor(3 * self._senders)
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
                    if method == "DELETE" and response.status_code in (204, 404):  # an earlier try may have run
                        return None
                    assert response.is_success, response.text
                    return response.json()
            self._count(retries=1)

    def _work(self):
        with self._client() as http:
            while not self._finishing.is_set():
                seed = next(self._seeds)
                self.sessions.append(session := self._kinds[seed % len(self._kinds)](seed))
                for path, body in session.creation():
                    self._insist(http, "PUT", path, json=body)
                followers = [
                    self._threads.submit(work, session) for work in [self._listen] + [self._poll] * self._endless
                ]
                self._send(http, session)
                for follower in followers:
                    follower.result()
                self._count(sessions=1)
                if self._endless:
                    self._retire(http, session)

    def _retire(self, http, session):
        self._faults += [(session.name, what) for what in self._differences(http, session)]
        self.sessions.remove(session)
        for path in session.paths:
            self._insist(http, "DELETE", path)

    def _send(self, http, session):
        chance = random.Random(session.seed)
        for path, body in session.posts():
            headers = {"connection": "close"} if chance.random() < 0.3 else {}  # the next may reach another worker
            reply = self._insist(http, "POST", path, json=body, headers=headers)
            self._count(acks=1, duplicates=reply["duplicates"])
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
                while samples < SAMPLES or len(session.heard) < len(session.unbroken[0]):
                    message = json.loads(socket.recv(10))
                    if message["type"] == "status":
                        samples = message["status"]["samples"]
                    elif message["type"] != "error":
                        session.heard.append(message)
                return

    def _poll(self, session):
        with self._client() as http:
            seen = 0
            while seen < SAMPLES and not self._abandoned.wait(0.1):
                before, seen = seen, self._insist(http, "GET", session.path)["samples"]
                self._count(polls=1)
                if seen < before:
                    self._faults.append((session.name, "poller"))

    def faults(self):
        """Name each way in which a session differs from an unbroken run, as (session, what) pairs."""
        with self._client() as http:
            found = [(session.name, what) for session in self.sessions for what in self._differences(http, session)]
        return self._faults + found

    def _differences(self, http, session):
        def get(route, path=session.path):
            return self._insist(http, "GET", path + route)

        expected, status, result = session.unbroken
        events, rest = get("/events")["events"], get(f"/events?after={session.cursor}")
        checks = {
            "status": all(engine_part(get("", path)) == status for path in session.paths),
            "model": all(get(session.result_route, path) == result for path in session.paths),
            "events": len(events) == len(expected)
            and {*session.event_types} <= {event["type"] for event in events}
            and all(one.items() <= other.items() for one, other in zip(expected, events, strict=True)),
            "gap" if {"type": "gap"} in session.heard else "subscriber": session.heard == events
            and rest == {"events": [], "gap": False},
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
