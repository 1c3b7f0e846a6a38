"""Read a store's URL, and make redis-py's objects for it. None of them retries by itself.

redis://[user:password@]host[:port][/db]                      one server, or any node of a cluster
unix:///path/to/socket[?db=0]
redis+sentinel://[user:password@]host[:port],.../name[/db]    ?sentinel_username= and ?sentinel_password= too
redis+cluster://[user:password@]host[:port],...

`rediss` in place of `redis` turns TLS on. The query takes redis-py's options, such as `ssl_ca_certs`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import ConnectionPool, RedisCluster, Sentinel
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.connection import SSLConnection, parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException, RedisError

from ..settings import StartupError

_FORMS = (
    "redis://host:port/db, unix:///path, redis+sentinel://host:port,host:port/name or "
    "redis+cluster://host:port,host:port (rediss for TLS), with any special character in a password percent-encoded"
)


@dataclass(frozen=True, repr=False)
class Address:
    """Where a store is, and how to log in."""

    kind: str
    """"sentinel", "cluster", or "" for one server."""
    hosts: list[tuple[str, int]]
    name: str
    """The name under which sentinels know the master."""
    options: dict[str, Any]
    folder: Path | None = None
    """Where the embedded store keeps its data."""

    def __str__(self) -> str:
        """The place, with no password."""
        return ",".join(f"{host}:{port}" for host, port in self.hosts) or str(self.options["path"])

    @classmethod
    def parse(cls, url: str) -> "Address":
        """Read a URL. No error repeats it, since it may hold a password."""
        try:
            address = cls._parse(url)
            if address.kind == "cluster":
                address.cluster()
            address.pool().make_connection()
        except (ValueError, TypeError, LookupError, RedisError, RedisClusterException):
            raise StartupError(f"--redis-url is not understood; write {_FORMS}") from None
        return address

    @classmethod
    def _parse(cls, url: str) -> "Address":
        scheme, rest = url.split("://", 1)
        scheme, _, kind = scheme.lower().replace("valkey", "redis").partition("+")
        if scheme == "unix" and not kind:
            options = dict(parse_url(f"unix://{rest}"))
            return cls("", [], "", {**options, "path": options["path"]})
        if kind not in ("", "sentinel", "cluster"):
            raise ValueError(kind)
        rest, _, query = rest.partition("?")
        place, _, path = rest.partition("/")
        login, _, place = place.rpartition("@")
        hosts = [urlsplit(f"//{host}") for host in place.split(",")]
        name = ""
        if kind == "sentinel":
            name, _, path = path.partition("/")
        if (kind == "sentinel" and not name) or (len(hosts) > 1 and not kind) or not (path.strip("/") or "0").isdigit():
            raise ValueError(path)
        options = dict(parse_url(f"{scheme}://{login}@/{path}?{query}"))
        port = 26379 if kind == "sentinel" else 6379
        return cls(kind, [(host.hostname or "localhost", host.port or port) for host in hosts], unquote(name), options)

    def _options(self) -> dict[str, Any]:
        # The caller times each exchange as a whole, and reads replies raw.
        fixed = {"protocol": 2, "socket_timeout": None, "decode_responses": False, "retry": Retry(NoBackoff(), 0)}
        return self.options | fixed

    def _options_with_ssl_flag(self) -> dict[str, Any]:
        options = self._options()
        options.setdefault("socket_connect_timeout", 1.0)  # leaves time to try another node
        if options.pop("connection_class", None) is SSLConnection:
            options["ssl"] = True
        return options

    def pool(self, node: tuple[str, int] | None = None) -> ConnectionPool:
        """A maker of connections to the one server, to whichever is master, or to a node of the cluster."""
        if self.kind != "sentinel":
            node = node or next(iter(self.hosts), None)
            place: dict[str, Any] = {"host": node[0], "port": node[1]} if node else {}
            return ConnectionPool(**self._options() | place)
        options = self._options_with_ssl_flag()
        login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
        tls = {key: value for key, value in options.items() if key.startswith("ssl")}
        quick = {"socket_timeout": 0.5, "socket_connect_timeout": 0.5, "protocol": 2}
        sentinels = Sentinel(self.hosts, sentinel_kwargs=login | tls | quick)
        return SentinelConnectionPool(self.name, sentinels, **options)

    def cluster(self) -> RedisCluster:
        """A client of the cluster that the hosts belong to. Making one refuses the options that no cluster takes."""
        return RedisCluster(
            startup_nodes=[ClusterNode(host, port) for host, port in self.hosts],
            require_full_coverage=False,
            dynamic_startup_nodes=False,
            **self._options_with_ssl_flag(),
        )
