"""A simulated sensor that posts the paper's System II to a running service, and tells the terminal how it goes."""

import contextlib
import itertools
import threading

import numpy as np

from lagwatch import Config

from ..cli.output import say, tell
from ..cli.remote import find
from ..cli.wording import event_line, status_line
from ..client import Client, ClientError, UnavailableError
from ..readers import ReadOptions, read_table
from ..wire import SessionStatus
from .sensor import PLANTS, Sensor

CONFIG = Config(max_length=100, sample_period=0.1)

_BRISK = 20, 0.2  # samples a request and seconds between requests, until it converges
_GENTLE = 5, 0.5  # in real time, afterwards
_SAMPLES_A_LINE = 60
_PIECE = 1 << 16


def run_demo(url: str, token: str | None, stop: threading.Event) -> None:
    """Feed the session `demo` until `stop` is set. If that name holds a user's data, take `demo-2` and so on."""
    with Client(url, token, timeout=10, retry_for=0) as client, contextlib.suppress(BrokenPipeError):
        try:
            while not stop.is_set():
                with contextlib.suppress(UnavailableError):
                    _feed(client, _claim(client), stop)
                stop.wait(1)
        except ClientError as error:
            tell(f"demo: stopped, as {error}")


def _sensor() -> Sensor:
    return Sensor(PLANTS["system2"])


def _claim(client: Client) -> str:
    """Create the demo's session afresh, and return its id."""
    for session in itertools.chain(["demo"], (f"demo-{number}" for number in itertools.count(2))):
        if (status := find(client, session)) is None:
            break
        if _is_leftover(client, status):
            client.delete(session)
            break
    client.create(session, CONFIG)
    return session


def _is_leftover(client: Client, status: SessionStatus) -> bool:
    """Tell whether a session holds nothing but an earlier demo: its settings, and the very values of its sensor."""
    if status.config != CONFIG or status.samples != (status.next_seq or 0) or status.missing:
        return False
    table = client.export(status.id)
    if len(table.splitlines()) < 2:
        return not status.samples
    kept = read_table(table.encode(), ReadOptions(u="u", y="y", t="none"))
    sensor, before = _sensor(), status.samples - len(kept)
    for done in range(0, before, _PIECE):
        sensor.read(min(_PIECE, before - done))
    return np.allclose(sensor.read(len(kept)), (kept.u, kept.y), rtol=0, atol=1e-7)


def _feed(client: Client, session: str, stop: threading.Event) -> None:
    say(f"demo: a simulated sensor is posting to session '{session}'; the true delay is 11 lags")
    sensor, sender, settled = _sensor(), client.sender(session, seq=0, max_delay=0), False
    while True:
        size, pause = _GENTLE if settled else _BRISK
        with contextlib.suppress(UnavailableError):  # the samples wait in the sender
            reply = sender.add(*sensor.read(size))
            if reply is not None and not settled:
                settled = _narrate(reply.status)
        if stop.wait(pause):
            return


def _narrate(status: SessionStatus) -> bool:
    """Print how the run is going, and tell whether it has converged."""
    if (last := status.last_converged) is not None:
        say(f"demo: {event_line('converged', last.run, last.sample, last.estimate)}")
        say("demo: the sensor goes on posting, for the dashboard")
    elif status.samples % _SAMPLES_A_LINE == 0:
        say(f"demo: {status_line(status)}")
    return last is not None
