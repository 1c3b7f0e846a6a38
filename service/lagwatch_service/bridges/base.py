"""What every source and every sink has in common."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol
from urllib.parse import SplitResult, unquote

Reading = tuple[str, float, float | None]
"""A signal's name, a stamp in seconds, and a value or None for a known gap."""


class StandingValue(NamedTuple):
    """A reading whose value was set at some unknown time up to its stamp."""

    signal: str
    t: float
    value: float | None


USER, PASSWORD, KEY_PASSWORD = "LAGWATCH_SOURCE_USER", "LAGWATCH_SOURCE_PASSWORD", "LAGWATCH_SOURCE_KEY_PASSWORD"
"""The variables that hold a source's login, and the password of the bridge's private key."""

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 5.0
"""Seconds before a source is tried again. The pause doubles from the one to the other."""


class BridgeError(Exception):
    """Something that only the user can mend. Its text says how, and holds no secret."""


class Sink(Protocol):
    """Takes what a source delivers, from any thread."""

    def put(self, readings: Sequence[Reading], stored: Callable[[], None] | None = None) -> None:
        """Take readings, and call `stored` once the service has them."""

    def drop(self, count: int, why: str) -> None:
        """Count readings or messages that had to be left out."""

    def tell(self, text: str) -> None:
        """Say something to the user."""


@dataclass(frozen=True, slots=True)
class Request:
    """What the user asked of a source.

    Attributes:
        names: topic filters, node ids or signals.
        listing: only the signals on offer are wanted, so nothing may be acknowledged, and a failure is final.
        destination: the service's URL. With the address and the names, it tells one bridge from another.
        stop: set when the source should end.
    """

    address: SplitResult
    names: Sequence[str] = ()
    listing: bool = False
    destination: str = ""
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    client_id: str | None = None
    time_key: str | None = None
    time_zone: str | None = None
    reference: str | None = None
    arrival_time: bool = False
    stop: threading.Event = field(default_factory=threading.Event)

    @property
    def host(self) -> str:
        """The source's host."""
        return self.address.hostname or ""

    @property
    def login(self) -> tuple[str | None, str | None]:
        """The user's name and the password, where they are given."""
        return os.environ.get(USER) or unquote(self.address.username or "") or None, os.environ.get(PASSWORD) or None


class Outages:
    """Tells of each outage once, and paces the tries."""

    def __init__(self, request: Request, sink: Sink, peer: str) -> None:
        self._request, self._sink, self._peer = request, sink, peer
        self._pause = 0.0

    def connected(self) -> None:
        """Note that the source answers."""
        if not self._request.listing:
            self._sink.tell(f"Connected to {self._peer}.")
        self._pause = 0.0

    def failed(self, reason: object) -> None:
        """Note a failure, and wait before the next try.

        Raises:
            BridgeError: if only a list was wanted.
        """
        text = f"no connection to {self._peer} ({str(reason) or type(reason).__name__})"
        if self._request.listing:
            raise BridgeError(f"{text}; check the address")
        if not self._pause:
            self._sink.tell(f"There is {text}; trying again.")
        self._pause = min(max(2 * self._pause, FIRST_PAUSE), LONGEST_PAUSE)
        self._request.stop.wait(self._pause)
