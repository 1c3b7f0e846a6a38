"""Reach the service from a command."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

from ..client import Client, ClientError, ProblemError, UnavailableError
from ..client.calls import path
from ..client.link import log
from ..wire import PROBLEM_PREFIX, SessionStatus
from .output import Failure, tell

_FIRST_CONTACT = 1.0  # seconds; a wrong address should show at once


class _Remarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def connect(url: str | None, session: str, retry_for: float = 60) -> Iterator[tuple[Client, SessionStatus | None]]:
    """Yield a client, and the session's status if it exists. Whatever the client raises becomes a failure."""
    try:
        path(session)
    except ValueError as error:
        raise Failure(str(error)) from None
    with reach(url, session) as hasty:
        status = find(hasty, session)
    with reach(url, session, retry_for) as client, _remarks_shown():
        yield client, status


@contextmanager
def reach(url: str | None, session: str = "", retry_for: float = _FIRST_CONTACT) -> Iterator[Client]:
    """Yield a client, which by default soon gives up. Whatever it raises becomes a failure."""
    try:
        client = Client(url, timeout=10 if retry_for == _FIRST_CONTACT else 60, retry_for=retry_for)
    except ValueError as error:
        raise Failure(str(error)) from None
    try:
        with client:
            yield client
    except UnavailableError as error:
        raise Failure(f"{error}; check that `lagwatch serve` is running, and that --url points to it") from None
    except ProblemError as error:
        raise Failure(_explain(error, session)) from None
    except ClientError as error:
        raise Failure(str(error)) from None


@contextmanager
def _remarks_shown() -> Iterator[None]:
    remarks = _Remarks()
    log.setLevel(logging.INFO)
    log.addHandler(remarks)
    try:
        yield
    finally:
        log.removeHandler(remarks)


def find(client: Client, session: str) -> SessionStatus | None:
    """Return a session's status, or None if there is no such session."""
    try:
        return client.status(session)
    except ProblemError as error:
        if is_problem(error, "session-not-found"):
            return None
        raise


def is_problem(error: ProblemError, name: str) -> bool:
    """Tell whether a refusal is of the type with this name."""
    return error.type == PROBLEM_PREFIX + name


def _explain(error: ProblemError, session: str) -> str:
    if error.status == HTTPStatus.UNAUTHORIZED:
        return "the service needs a valid token; set LAGWATCH_TOKEN"
    if is_problem(error, "session-not-found"):
        return f"session '{session}' was deleted"
    return error.detail
