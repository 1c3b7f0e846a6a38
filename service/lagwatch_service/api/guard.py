"""Keep strangers out: check the Host, the Origin and the token of each request before any route sees it."""

import base64
import hashlib
import hmac
import os
from collections.abc import Awaitable
from contextlib import suppress
from functools import lru_cache
from urllib.parse import parse_qsl, urlencode, urlsplit

from starlette.types import ASGIApp, Receive, Scope, Send

from ..problems import Kind, Problem
from ..settings import Settings, is_loopback
from .errors import problem_response

_READS_ONLY = "lagwatch.reads_only"
_PUBLIC = frozenset({"/", "/healthz", "/readyz", "/openapi.json", "/favicon.ico", "/ping", "/health"})
_INFLUX = frozenset({"/write", "/api/v2/write", "/api/v3/write_lp", "/query"})
_READING = frozenset({"GET", "HEAD", "OPTIONS"})


class _Guard:
    """ASGI middleware that answers with the problem that `check` raises."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    def check(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        raise NotImplementedError

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        try:
            self.check(scope, dict(scope["headers"]))
        except Problem as problem:
            return problem_response(problem)(scope, receive, send)
        return self._app(scope, receive, send)


class SiteGuard(_Guard):
    """Keeps out the pages of other web sites, which a user's browser would let call the service."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        super().__init__(app)
        self._origins = frozenset(settings.allow_origin)
        self._hosts = frozenset(_host_name(host.encode()) or host for host in (settings.host, *settings.allow_host))
        self._any_host = settings.token is not None or "*" in self._hosts

    def check(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        host = headers.get(b"host")
        if not (self._any_host or host is None or self._is_ours(_host_name(host), scope)):
            # A web page can point its own name at this machine, and would then pass for the same origin.
            raise Problem(
                Kind.FOREIGN_HOST,
                "with no token, the service answers only to localhost and its own address; "
                "add this name with --allow-host, or set LAGWATCH_TOKEN",
            )
        if b"origin" in headers and not self._is_allowed(headers[b"origin"].lower(), (host or b"").lower()):
            raise Problem(Kind.FOREIGN_ORIGIN, "pages from this origin may not call the service; see --allow-origin")

    def _is_ours(self, name: str, scope: Scope) -> bool:
        return name in self._hosts or is_loopback(name) or name == (scope.get("server") or (None,))[0]

    def _is_allowed(self, origin: bytes, host: bytes) -> bool:
        same = bool(host) and origin in (b"http://" + host, b"https://" + host)
        return same or "*" in self._origins or origin.decode("latin-1") in self._origins


class TokenGuard(_Guard):
    """Asks for a token for whatever is not named public."""

    def __init__(self, app: ASGIApp, token: str, read_token: str | None) -> None:
        super().__init__(app)
        self._write = _digest(os.fsencode(token))
        self._read = _digest(os.fsencode(read_token)) if read_token else b""

    def check(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        reading = scope.get("method", "GET") in _READING
        if reading and (scope["path"] in _PUBLIC or scope["path"].startswith("/static/")):
            return
        # Digests have one length, so the time taken says nothing even of the token's.
        offered = _digest(_token(scope, headers))
        may_write, may_read = hmac.compare_digest(offered, self._write), hmac.compare_digest(offered, self._read)
        if not (may_write or may_read):
            raise Problem(Kind.UNAUTHORIZED, "send a valid token, as the header 'Authorization: Bearer TOKEN'")
        scope[_READS_ONLY] = not may_write
        if not reading:
            require_writer(scope)


def require_writer(scope: Scope) -> None:
    """Raise a Problem if a request came with the token that only reads."""
    if scope.get(_READS_ONLY):
        raise Problem(Kind.READ_ONLY, "this token only reads; send the one in LAGWATCH_TOKEN")


def _digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()


@lru_cache(maxsize=64)
def _host_name(host: bytes) -> str:
    try:
        return (urlsplit("//" + host.decode("latin-1")).hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _token(scope: Scope, headers: dict[bytes, bytes]) -> bytes:
    """Find the token. A browser can't set a header on a stream, so those take it in other places too."""
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"bearer":
        return token.strip()
    if scope["path"] in _INFLUX:
        return _influx_token(scope, scheme.lower(), token.strip())
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith("bearer."):
            with suppress(ValueError):
                return base64.urlsafe_b64decode(protocol.removeprefix("bearer.") + "==")
    is_events = scope.get("method") == "GET" and b"text/event-stream" in headers.get(b"accept", b"")
    if scope["type"] == "websocket" or (is_events and scope["path"].endswith("/events")):
        return _take_from_query(scope, "token")
    return b""


def _influx_token(scope: Scope, scheme: bytes, credentials: bytes) -> bytes:
    """InfluxDB's senders write "Token", or in version 1 send a password, with any user's name."""
    if scheme == b"basic":
        with suppress(ValueError):
            return base64.b64decode(credentials).partition(b":")[2]
    return credentials if scheme == b"token" else _take_from_query(scope, "p")


def _take_from_query(scope: Scope, name: str) -> bytes:
    """Take a secret out of the query, so that nothing further in can record it."""
    text: str = scope["query_string"].decode("latin-1")
    pairs = parse_qsl(text, keep_blank_values=True, encoding="latin-1")
    scope["query_string"] = urlencode([pair for pair in pairs if pair[0] != name], encoding="latin-1").encode()
    return dict(pairs).get(name, "").encode("latin-1")
