"""Follow a session's server-sent events across connections."""

import json
from typing import Literal

import httpx

from lagwatch.results import Result

from ..wire import SessionEvent
from .calls import path
from .link import Backoff, Link, Outcome
from .newer import is_unknown_event

_SILENCE = 30.0  # seconds that a healthy stream may go without a keep-alive


class Gap(Result):
    """Events may have been missed here: the cursor was too old, or not this session's."""

    type: Literal["gap"] = "gap"


class Feed:
    """The cursor of a stream, and its parser."""

    def __init__(self, link: Link, session: str, after: str | None) -> None:
        self._link = link
        self._path = path(session, "/events")
        self._after = after
        self._data: list[str] = []
        self._backoff = Backoff(link)

    def request(self) -> httpx.Request:
        """Return the request that resumes after the last event given out."""
        self._data = []
        headers = {"Accept": "text/event-stream"}
        return self._link.request("GET", self._path, query={"after": self._after}, headers=headers, wait=_SILENCE)

    def opened(self, response: httpx.Response) -> bool:
        """Tell whether a response is the stream. If so, the failures before it no longer count."""
        if response.is_success and response.headers.get("content-type", "").startswith("text/event-stream"):
            self._backoff = Backoff(self._link)
            return True
        return False

    def pause(self, outcome: Outcome | None) -> float:
        """Return the seconds to sleep before connecting again. `outcome` is None if the stream just ended."""
        return self._backoff.pause(outcome or httpx.ReadError("the event stream ended"))

    def parse(self, line: str) -> SessionEvent | Gap | None:
        """Take a line of the stream, and return the event that it completes."""
        if line.startswith("data:"):
            self._data.append(line.removeprefix("data:"))
        if line or not self._data:
            return None
        text, self._data = "\n".join(self._data), []
        try:
            message = json.loads(text)
            if message["type"] == "gap":
                return Gap()
            if "id" not in message:  # a status, or word that the stream is closing
                return None
            if is_unknown_event(message):
                self._after = message["id"]
                return None
            event = SessionEvent.model_validate(message)
        except (ValueError, TypeError, KeyError):
            raise self._link.stranger() from None
        self._after = event.id
        return event
