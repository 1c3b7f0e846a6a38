"""Turn the signals that end a process into a request to stop."""

import os
import signal
import time
from types import FrameType
from typing import Any, Self

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_ECHO_SECONDS = 0.5  # a wrapper such as make or uv passes on the Ctrl+C that this process has heard itself


class Stop:
    """While entered, a signal only sets a flag. A second Ctrl+C ends the process at once.

    Attributes:
        at_once: nothing is under way that is worth finishing, so the first signal ends the process.
    """

    def __init__(self) -> None:
        self.at_once = False
        self._since: float | None = None
        self._before: dict[int, Any] = {}

    def requested(self) -> bool:
        """Whether a signal has come."""
        return self._since is not None

    def _handle(self, number: int, _: FrameType | None) -> None:
        if self.at_once:
            os._exit(0)
        if self._since is None:
            self._since = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._since > _ECHO_SECONDS:
            os._exit(128 + number)

    def __enter__(self) -> Self:
        for number in _SIGNALS:
            under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                self._before[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)
