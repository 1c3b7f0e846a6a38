"""Samples to send to a service, and what the engine alone makes of them."""

import json
import socket as sockets
from contextlib import contextmanager

import numpy as np
from websockets.sync.client import connect

from lagwatch import Config, Identifier
from lagwatch_service.simulation.loops import Process
from lagwatch_service.wire import PROBLEM_PREFIX, ProblemDetails

STALLING_FRAMES = 2

SMALL = {"max_length": 16}
"""Settings under which `plant` converges within a few hundred samples."""


def plant(count, seed=0):
    """Return u and y of a plant with delay 3, at about 26 dB."""
    random = np.random.default_rng(seed)
    u = random.standard_normal(count)
    return u, np.convolve(u, [0, 0, 0, 0.8, 0.5, -0.3])[:count] + 0.05 * random.standard_normal(count)


def columns(u, y, **more):
    """Make the JSON of a batch, with null for NaN."""
    arrays = {key: np.asarray(value).tolist() for key, value in {"u": u, "y": y, **more}.items()}
    return arrays | {key: [None if value != value else value for value in arrays[key]] for key in "uy"}


def step_test(count, seed=0, gain=2.0, hold=300):
    """Return u and y of a lag of 25 samples after a dead time of 8, whose input steps up and down."""
    u = (np.arange(count) + hold // 2) // hold % 2 * 10.0
    y = Process(gain, 25, dead_time=7).respond(u) + 0.1 * np.random.default_rng(seed).standard_normal(count)
    return 40 + u, 100 + y


def unbroken(u, y, config=SMALL, run=1):
    """Return the status, as JSON would give it, of an identifier that took the samples in one call."""
    identifier = Identifier(Config(**config), run=run)
    identifier.update(u, y)
    return identifier.status().model_dump(mode="json")


def engine_part(status):
    """Leave out what the service adds to the engine's status."""
    return {
        key: value
        for key, value in status.items()
        if key not in ("id", "updated_at", "measured_at", "changed_at", "from_file", "next_seq")
    }


def refusal(response):
    """Check that a response is a problem, and return its status, the end of its type, and its detail."""
    assert response.headers["content-type"] == "application/problem+json", response.text
    problem = ProblemDetails.model_validate_json(response.content)
    assert problem.status == response.status_code
    return problem.status, problem.type.removeprefix(PROBLEM_PREFIX), problem.detail


class Remote:
    """One session of a running service."""

    def __init__(self, service, name, config=SMALL):
        self.service, self.name, self.path = service, name, f"/v1/sessions/{name}"
        if config is not None:
            service.http.put(self.path, json=config).raise_for_status()

    def get(self, route="", **options):
        return self.service.http.get(self.path + route, **options)

    def post(self, route="/samples", **options):
        return self.service.http.post(self.path + route, **options)

    def send(self, u, y, **more):
        response = self.post(json=columns(u, y, **more))
        assert response.status_code == 200, response.text
        return response.json()

    def status(self):
        return self.get().raise_for_status().json()

    def events(self):
        return self.get("/events").raise_for_status().json()["events"]

    def socket(self, query="", **options):
        return connect(f"{self.service.ws_url}{self.path}/stream{query}", proxy=None, **options)

    @contextmanager
    def stalled_socket(self):
        """Open a socket that nobody reads, and ask for acks so long that they fill every buffer on the way."""
        raw = sockets.socket()
        raw.setsockopt(sockets.SOL_SOCKET, sockets.SO_RCVBUF, 1 << 17)
        raw.connect(("127.0.0.1", self.service.port))
        frame = json.dumps({"u": [None] * 200_000, "y": [None] * 200_000})
        with self.socket("?trace=true", sock=raw, max_queue=0, max_size=None, close_timeout=0.1) as socket:
            for _ in range(STALLING_FRAMES):
                socket.send(frame)
            yield socket


def receive(socket):
    return json.loads(socket.recv(60))


def receive_until(socket, done):
    """Return the messages up to and including the first for which `done` holds."""
    messages = [receive(socket)]
    while not done(messages[-1]):
        messages.append(receive(socket))
    return messages


def status_with(**fields):
    """Make a `done` for the status that has some values."""
    return lambda message: message["type"] == "status" and fields.items() <= message["status"].items()
