"""Two simulated sensors that post to a running service: the paper's System II, and a heater in a guided test."""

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
from .sensor import GUIDED_HEATER, PLANTS, Sensor

CONFIG = Config(max_length=100, sample_period=0.1)
_GUIDED = Config.model_validate(GUIDED_HEATER)

_BRISK = 20, 0.2  # samples a request and seconds between requests, until it converges
_GENTLE = 5, 0.5  # in real time, afterwards
_SAMPLES_A_LINE = 60
_COMPARED = 50  # of the heater's latest values, on which an input that is no longer kept has left no trace
_PIECE = 1 << 16


def run_demo(url: str, token: str | None, stop: threading.Event) -> None:
    """Feed the sessions `demo` and `demo-heater` until `stop` is set. If a name holds a user's data, add a number."""
    with Client(url, token, timeout=10, retry_for=0) as client, contextlib.suppress(BrokenPipeError):
        try:
            while not stop.is_set():
                with contextlib.suppress(UnavailableError):
                    _feed(client, stop)
                stop.wait(1)
        except ClientError as error:
            tell(f"demo: stopped, as {error}")


def _sensor(config: Config) -> Sensor:
    return Sensor(PLANTS["heater" if config.probe else "system2"])


def _claim(client: Client, name: str, config: Config) -> str:
    """Create one of the demo's sessions afresh, and return its id."""
    for session in itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2))):
        if (status := find(client, session)) is None:
            break
        if status.config == config and _is_leftover(client, status):
            client.delete(session)
            break
    client.create(session, config)
    return session


def _is_leftover(client: Client, status: SessionStatus) -> bool:
    """Tell whether a session holds nothing but the very values of an earlier demo's sensor."""
    if status.samples != (status.next_seq or 0) or status.missing:
        return False
    table = client.export(status.id)
    if len(table.splitlines()) < 2:
        return not status.samples
    kept = read_table(table.encode(), ReadOptions(u="u", y="y", t="none"))
    sensor, before = _sensor(status.config), status.samples - len(kept)
    for done in range(0, before, _PIECE):
        count = min(_PIECE, before - done)
        sensor.obey(None, count) if status.config.probe else sensor.read(count)
    if status.config.probe:
        return np.allclose(sensor.apply(kept.u)[1][-_COMPARED:], kept.y[-_COMPARED:], rtol=0, atol=1e-2)
    return np.allclose(sensor.read(len(kept)), (kept.u, kept.y), rtol=0, atol=1e-7)


def _feed(client: Client, stop: threading.Event) -> None:
    session, guided = _claim(client, "demo", CONFIG), _claim(client, "demo-heater", _GUIDED)
    say(f"demo: a simulated sensor is posting to session '{session}'; the true delay is 11 taps")
    say(f"demo: a heater obeys session '{guided}'; its true gain is 0.7, its dead time 24 s and its lag 120 s")
    sensor, sender = _sensor(CONFIG), client.sender(session, seq=0, max_delay=0)
    heater, heater_sender = _sensor(_GUIDED), client.sender(guided, seq=0, max_delay=0)
    has_converged, move, is_settled = False, None, False
    while True:
        size, pause = _GENTLE if is_settled else _BRISK
        with contextlib.suppress(UnavailableError):  # the samples wait in the sender
            reply = sender.add(*sensor.read(size))
            if reply is not None and not has_converged:
                has_converged = _narrate(reply.status)
            reply = heater_sender.add(*heater.obey(move, 1 if is_settled else size // 2))
            if reply is not None and reply.status.next_move != move:
                move = reply.status.next_move
                say(f"demo: heater: {reply.status.summary}")
        if has_converged and move and move.done and not is_settled:
            is_settled = True
            say("demo: each sensor goes on posting, for the dashboard")
        if stop.wait(pause):
            return


def _narrate(status: SessionStatus) -> bool:
    """Print how the run is going, and tell whether it has converged."""
    if (last := status.last_converged) is not None:
        say(f"demo: {event_line('converged', last.run, last.sample, last.estimate)}")
    elif status.samples % _SAMPLES_A_LINE == 0:
        say(f"demo: {status_line(status)}")
    return last is not None
