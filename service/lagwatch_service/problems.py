"""Every way in which the service refuses a request."""

import json
from enum import Enum
from typing import Any

from pydantic import ValidationError

from .wire import PROBLEM_PREFIX


class Kind(Enum):
    """A status code and a title. The name, in lower case with hyphens, ends the problem's `type`."""

    BAD_REQUEST = 400, "The request is malformed"
    BAD_LINES = 400, "Some lines were left out"
    UNAUTHORIZED = 401, "A token is needed"
    READ_ONLY = 403, "This token may only read"
    FOREIGN_ORIGIN = 403, "This origin is not allowed"
    FOREIGN_HOST = 403, "This host name is not allowed"
    NOT_FOUND = 404, "There is no such route"
    SESSION_NOT_FOUND = 404, "There is no such session"
    NOT_BOUND = 404, "The session is bound to no signals"
    METHOD_NOT_ALLOWED = 405, "The route doesn't take this method"
    SESSION_EXISTS = 409, "The session exists with other settings"
    SAMPLE_CONFLICT = 409, "A sample came again with other values"
    SESSION_BOUND = 409, "The session is bound to signals"
    TOO_MANY_WAITING = 409, "Too many readings wait for their partner"
    NOT_WATCHED = 409, "The session doesn't watch for oscillations"
    NO_TAPS = 409, "The session finds no taps"
    WARMING_UP = 409, "There is no model yet"
    SESSION_DAMAGED = 409, "The stored session is damaged"
    SESSION_NEWER = 409, "The session was stored by a later release"
    TOO_LARGE = 413, "The request is too large"
    UNSUPPORTED_ENCODING = 415, "The content encoding is not supported"
    INVALID_REQUEST = 422, "A parameter is not valid"
    INVALID_CONFIG = 422, "The settings are not valid"
    INVALID_SAMPLES = 422, "The samples can't be taken"
    TOO_MANY_SESSIONS = 429, "There are too many sessions"
    TOO_MANY_SUBSCRIBERS = 429, "There are too many subscribers"
    BUSY = 429, "Too much work is waiting"
    INTERNAL = 500, "The service failed"
    STORE_UNAVAILABLE = 503, "The store is unavailable"
    OVERLOADED = 503, "Too much work is waiting"
    SHUTTING_DOWN = 503, "The service is shutting down"
    STORE_FULL = 507, "The store is full"

    @property
    def slug(self) -> str:
        """The end of the problem's `type`."""
        return self.name.lower().replace("_", "-")

    @property
    def status(self) -> int:
        """The HTTP status code."""
        return self.value[0]

    @property
    def passing(self) -> bool:
        """Whether the same request may well succeed in a moment."""
        return self.status == 503 or self in (Kind.BUSY, Kind.TOO_MANY_SUBSCRIBERS)


class Problem(Exception):
    """A refusal. `detail` says what to change."""

    def __init__(self, kind: Kind, detail: str, **members: Any) -> None:
        super().__init__(detail)
        self.kind = kind
        self.detail = detail
        self.members = members

    def to_json(self) -> bytes:
        """Write it as `wire.ProblemDetails`."""
        status, title = self.kind.value
        fields = {"type": PROBLEM_PREFIX + self.kind.slug, "title": title, "status": status, "detail": self.detail}
        return json.dumps(fields | self.members, separators=(",", ":")).encode()


def no_session(session: str, evicting: str = "") -> Problem:
    """The problem of a session that doesn't exist, in a store that may have a policy of `evicting`."""
    detail = f"there is no session '{session}'; create it with PUT /v1/sessions/{session}"
    if evicting:
        detail += f". If there was one, the store may have evicted it: its maxmemory-policy is {evicting}"
    return Problem(Kind.SESSION_NOT_FOUND, detail)


def shutting_down(in_doubt: bool) -> Problem:
    """The problem of a request that a stop has cut off. It is `in_doubt` if a write was on its way to the store."""
    if in_doubt:
        outcome = "a write may or may not have been kept; try again, with the same seq for samples"
    else:
        outcome = "no sample of this request was stored; send it again"
    return Problem(Kind.SHUTTING_DOWN, f"the service is shutting down, and {outcome}")


def missing(part: str) -> Problem:
    """The problem of a session of which a stored part is gone, and can't be rebuilt."""
    return Problem(
        Kind.SESSION_DAMAGED,
        f"this session's {part} is missing from the store, which evicts keys unless its maxmemory-policy is "
        "noeviction; set that, and then restore a backup or delete the session",
    )


def damaged(part: str) -> Problem:
    """The problem of a session of which a stored part can't be read."""
    return Problem(
        Kind.SESSION_DAMAGED,
        f"this session's stored {part} is damaged, and was left as it is; restore a backup, or delete the session",
    )


def newer() -> Problem:
    """The problem of a session in a format from the future."""
    return Problem(
        Kind.SESSION_NEWER,
        "this session is stored in a newer format, and was left as it is; upgrade Lagwatch, or delete the session",
    )


def explain(errors: ValidationError | list[Any]) -> str:
    """Put pydantic's first few complaints on one line, without the values, which may be long or secret."""
    lines = []
    for error in (errors.errors() if isinstance(errors, ValidationError) else errors)[:5]:
        place = ".".join(str(part)[:80] for part in error["loc"])
        message = error["msg"].removeprefix("Value error, ")
        lines.append(f"{place}: {message}" if place else message)
    return "; ".join(lines)
