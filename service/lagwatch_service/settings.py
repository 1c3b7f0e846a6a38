"""The settings of the service. Each is a flag of `lagwatch serve`, and a LAGWATCH_* variable."""

import ipaddress
from functools import lru_cache
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from .memory import memory_limit

MIB = 1 << 20
_CACHE_SHARE = 3  # the store may be on the same machine, and requests need room too


class StartupError(Exception):
    """The service can't start. The text is one line that says what to change."""


@lru_cache(64)
def is_loopback(host: str) -> bool:
    """Tell whether a name or an address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


class Settings(BaseModel):
    """How one instance runs. Limits on memory and waiting work hold for each worker."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on. Any but loopback needs a token."""
    port: int = Field(8000, ge=0, le=65535)
    """The port to listen on; 0 takes a free one."""
    workers: int = Field(1, ge=1, le=256)
    """Worker processes."""
    demo: bool = False
    """Run a simulated sensor against the service."""

    redis_url: str | None = Field(None, repr=False)
    """redis://, rediss://, unix://, redis+sentinel:// or redis+cluster://. Without it, an embedded store is started."""
    data_dir: Path | None = None
    """Where the embedded store keeps its data. By default, in the user's data folder."""
    fsync: Literal["always", "everysec", "no"] = "always"
    """When the embedded store syncs to disk. Only "always" does so before the reply."""
    store_timeout: float = Field(2.0, gt=0, le=3600)
    """Seconds to wait for the store's answer."""
    wait_for_replicas: int = Field(0, ge=0, le=100)
    """Acknowledge a write only once this many replicas have it, so that a failover doesn't lose it."""

    token: str | None = Field(None, repr=False)
    """The token that reads and writes. Prefer the variable: other users can see a flag."""
    read_token: str | None = Field(None, repr=False)
    """A token that only reads."""
    allow_anonymous: bool = False
    """Listen beyond loopback with no token."""
    allow_origin: list[str] = Field(default_factory=list)
    """Web origins that may call the service, such as https://ops.example.com, or *. Repeat it, or use commas."""
    allow_host: list[str] = Field(default_factory=list)
    """Host names besides localhost under which a service with no token answers, or *. Repeat it, or use commas."""

    max_body_bytes: int = Field(32 * MIB, ge=1)
    """The largest request body, also after gzip."""
    max_frame_bytes: int = Field(16 * MIB, ge=1)
    """The largest WebSocket message."""
    max_samples: int = Field(250_000, ge=1)
    """The most samples, or readings, in one request."""
    max_nesting: int = Field(16, ge=3, le=100)
    """The deepest JSON in settings. Samples never nest deeper than 2."""
    max_sessions: int = Field(100_000, ge=1)
    """The most sessions in the store."""
    max_signals: int = Field(20_000, ge=1)
    """The most signals in one request, and in the list of those heard lately."""
    max_subscribers: int = Field(10_000, ge=1)
    """The most WebSockets, event streams and long polls on a worker."""
    max_queued_bytes: int = Field(256 * MIB, ge=1)
    """The most bytes of requests that a worker has in hand. Each counts as at least 16 KiB."""
    cache_bytes: int = Field(default_factory=lambda given: memory_limit() // _CACHE_SHARE // given["workers"], ge=0)
    """The memory in which a worker keeps sessions ready. By default the workers share a third of the machine's, or of
    the container's."""
    retain_samples: int = Field(100_000, ge=0)
    """Samples kept for each session, for export, replay and checking retries."""
    retain_events: int = Field(1000, ge=1)
    """Events kept for each session."""
    session_ttl: float | None = Field(None, ge=0.001, le=1e10)
    """Delete a session after this many seconds with no write. By default, never."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least serious message to log; "debug" adds a line for each request."""
    log_format: Literal["auto", "json", "text"] = "auto"
    """By default, text on a terminal and JSON elsewhere."""

    @field_validator("allow_origin", "allow_host")
    @classmethod
    def _split(cls, values: list[str]) -> list[str]:
        return [part.rstrip("/").lower() for value in values for part in value.replace(",", " ").split()]

    @field_validator("allow_origin")
    @classmethod
    def _check_origins(cls, origins: list[str]) -> list[str]:
        if any(origin not in ("*", "null") and origin.count("/") != 2 for origin in origins):
            raise ValueError("an origin is a scheme and a host with no path, such as https://ops.example.com")
        return origins

    @field_validator("token", "read_token", "redis_url")
    @classmethod
    def _trim(cls, value: str | None) -> str | None:
        return (value or "").strip() or None

    @model_validator(mode="after")
    def _check_replicas(self) -> Self:
        if self.wait_for_replicas and not self.redis_url:
            raise ValueError("the embedded store has no replicas; drop --wait-for-replicas, or give --redis-url")
        return self

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.read_token and self.token in (None, self.read_token):
            raise ValueError("LAGWATCH_READ_TOKEN needs a different LAGWATCH_TOKEN beside it, for those who write")
        if not (self.token or self.allow_anonymous or is_loopback(self.host.lower())):
            raise ValueError(
                f"anyone who reaches {self.host} could read and write; set LAGWATCH_TOKEN, or pass --allow-anonymous"
            )
        return self
