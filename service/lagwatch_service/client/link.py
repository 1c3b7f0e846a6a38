"""Where the service is, and how one request is tried until it is answered.

A *plan* is a generator that does no I/O. It yields a request and is sent the response, or the error that came instead;
or it yields a number of seconds to sleep. The blocking and the async client run the same plans.
"""

import contextlib
import json
import logging
import os
import random
import time
from collections.abc import Generator
from typing import Any, TypeAlias, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from ..wire import PROBLEM_PREFIX
from .errors import ClientError, ProblemError, UnavailableError
from .newer import known_part

DEFAULT_URL = "http://127.0.0.1:8000"

T = TypeVar("T")
Shape = TypeVar("Shape", bound=BaseModel)
Outcome: TypeAlias = httpx.Response | httpx.RequestError
Plan: TypeAlias = Generator[httpx.Request | float, Any, T]

_TRY_LATER = frozenset({408, 429, 502, 503, 504})
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0

log = logging.getLogger("lagwatch.client")


class Link:
    """A service's address and token, and how patient to be with it."""

    def __init__(self, url: str | None, token: str | None, timeout: float, retry_for: float) -> None:
        if not (timeout > 0 and retry_for >= 0):
            raise ValueError("timeout must be above 0 seconds, and retry_for 0 or more")
        self.url = _address(url or os.environ.get("LAGWATCH_URL") or DEFAULT_URL)
        self.timeout = timeout
        self.retry_for = retry_for
        self._headers = {"User-Agent": "lagwatch/3"}  # the service tells earlier releases' clients by their names
        if token := (os.environ.get("LAGWATCH_TOKEN", "") if token is None else token).strip():
            if not token.isprintable():
                raise ValueError("the token holds a control character; copy it again")
            self._headers["Authorization"] = f"Bearer {token}"

    @property
    def pool_options(self) -> dict[str, Any]:
        """Arguments for an httpx client. No proxy could reach this machine, and streams must not starve other calls."""
        local = self.url.scheme == "http" and self.url.host in ("127.0.0.1", "::1", "localhost")
        return {"trust_env": not local, "limits": httpx.Limits(max_connections=None, max_keepalive_connections=20)}

    def request(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: dict[str, Any] | None = None,
        headers: dict[str, str] | None = None,
        wait: float = 0,
    ) -> httpx.Request:
        """Build a request, whose answer may take `wait` seconds longer than usual."""
        fields = self._headers | (headers or {}) | ({} if body is None else {"Content-Type": "application/json"})
        return httpx.Request(
            method,
            self.url.copy_with(path=self.url.path.rstrip("/") + path),
            params={name: value for name, value in (query or {}).items() if value is not None},
            headers={name.encode(): value.encode() for name, value in fields.items()},
            content=None if body is None else json.dumps(body, separators=(",", ":")),
            extensions={"timeout": httpx.Timeout(self.timeout, read=self.timeout + wait).as_dict()},
        )

    def ask(self, request: httpx.Request, *, repeatable: bool = True) -> Plan[tuple[httpx.Response, bool]]:
        """Try a request until it is answered. Return the answer, and whether an earlier try may have been taken.

        A request that is not `repeatable` is tried again only while it surely was not taken.
        """
        backoff, in_doubt = Backoff(self), False
        while True:
            outcome = yield request
            if isinstance(outcome, httpx.Response) and not _try_later(outcome):
                return outcome, in_doubt
            in_doubt = in_doubt or not _surely_untaken(outcome)
            if in_doubt and not repeatable:
                raise UnavailableError(f"{self.describe(outcome)}; see the status for whether the request was taken")
            yield backoff.pause(outcome)

    def fetch(self, shape: type[Shape], request: httpx.Request, *, repeatable: bool = True) -> Plan[Shape]:
        """Ask, and read the answer."""
        response, _ = yield from self.ask(request, repeatable=repeatable)
        return self.read(shape, response)

    def read(self, shape: type[Shape], response: httpx.Response) -> Shape:
        """Return an answer as a shape, or raise its problem."""
        self.check(response)
        with contextlib.suppress(ValidationError):
            return shape.model_validate_json(response.content)
        try:
            return shape.model_validate(known_part(response.json()))
        except (ValueError, RecursionError):
            raise self.stranger() from None

    def check(self, response: httpx.Response) -> None:
        """Raise the problem in a refusal."""
        if not response.is_success:
            raise ProblemError(self._problem(response))

    def stranger(self) -> ClientError:
        """The error for an answer of the wrong shape."""
        return ClientError(f"{self._name} doesn't answer as this version of Lagwatch does; check the URL")

    def describe(self, outcome: Outcome) -> str:
        """Say why a try failed."""
        if isinstance(outcome, httpx.Response):
            return str(self._problem(outcome)["detail"])
        return f"no answer from {self._name} ({str(outcome).rstrip('.') or type(outcome).__name__})"

    @property
    def _name(self) -> str:
        return str(self.url.copy_with(userinfo=b""))

    def _problem(self, response: httpx.Response) -> dict[str, Any]:
        """Read a problem document, or make one for a proxy's page."""
        detail = f"{self._name} answered {response.status_code} {response.reason_phrase}"
        if response.has_redirect_location:
            detail += f", pointing to {response.headers['location']}"
        problem: dict[str, Any] = {"type": "about:blank", "detail": detail}
        with contextlib.suppress(ValueError):
            if isinstance(sent := response.json(), dict) and all(isinstance(sent.get(key), str) for key in problem):
                problem = sent
        return problem | {"status": response.status_code}


class Backoff:
    """Pauses that double, with jitter, until `retry_for` has passed since the first failure."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._since: float | None = None
        self._next = _FIRST_PAUSE

    def pause(self, outcome: Outcome) -> float:
        """Return the seconds to sleep after a failed try, or raise if it is not worth another."""
        hint = ""
        if isinstance(outcome, httpx.Response):
            if not _try_later(outcome):
                self._link.check(outcome)
                raise self._link.stranger()
            hint = outcome.headers.get("retry-after", "")
        reason, first = self._link.describe(outcome), self._since is None
        self._since = time.monotonic() if self._since is None else self._since
        left = self._since + self._link.retry_for - time.monotonic()
        if left <= 0:
            raise UnavailableError(reason)
        if first:
            log.info("%s; trying again", reason)
        pause = max(self._next * random.uniform(0.5, 1), float(hint) if hint.isdecimal() else 0)
        self._next = min(2 * self._next, _LONGEST_PAUSE)
        return min(pause, left)


def _try_later(response: httpx.Response) -> bool:
    """Tell whether a refusal may pass by itself. The limit on sessions won't."""
    return response.status_code in _TRY_LATER and f"{PROBLEM_PREFIX}too-many-sessions" not in response.text


def _surely_untaken(outcome: Outcome) -> bool:
    if isinstance(outcome, httpx.Response):
        return outcome.status_code == 429
    return isinstance(outcome, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout)


def _address(text: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and not url.query and 0 < (url.port or 80) < 65536:
            url.host.encode("idna")
            return url.copy_with(fragment=None)
    raise ValueError(f"the service's URL must look like {DEFAULT_URL}")
