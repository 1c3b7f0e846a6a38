"""Tell when a worker has fallen behind, so that it can refuse new work while a sender still waits for the answer."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from .. import metrics
from ..problems import Kind, Problem

LONGEST_WAIT = 4.0
"""Seconds. Telegraf gives up on a request after 5, and would then send it again on top of the first."""


class Line:
    """The work that waits for the processor."""

    def __init__(self) -> None:
        self._since: dict[object, float] = {}

    @contextmanager
    def waiting(self, since: float) -> Iterator[None]:
        """Count the caller as waiting since a moment on the monotonic clock."""
        self._since[place := object()] = since
        try:
            yield
        finally:
            del self._since[place]

    def admit(self, own_since: float) -> None:
        """Refuse new work if that before it has waited too long, in the line or since `own_since` in its own queue.

        What has been admitted is always finished, or a request that is too long for its sender would never be stored.
        """
        waited = time.monotonic() - min([own_since, *self._since.values()])
        if waited > LONGEST_WAIT:
            metrics.OVERLOADS.inc()
            detail = f"this worker is {waited:.0f} s behind, so nothing of this request was stored; send it again"
            raise Problem(Kind.OVERLOADED, detail)
