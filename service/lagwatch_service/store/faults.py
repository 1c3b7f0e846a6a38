"""Name what is wrong with the store, for the reply, `/readyz` and the log alike."""

import logging
import re
import ssl
from typing import NamedTuple

from redis import exceptions as redis

from ..problems import Kind, Problem
from .transports import TooFewReplicas

log = logging.getLogger("lagwatch.store")


class Fault(NamedTuple):
    """A cause, and what follows from it for the command that met it."""

    cause: str
    refused: bool = False
    """The store turned the command down whole. Otherwise nobody knows whether it ran."""
    of_writes: bool = False
    """Reads go on meanwhile, so only a write that succeeds shows that it is over."""
    kind: Kind = Kind.STORE_UNAVAILABLE


SILENCE = Fault("the store didn't answer")
OUT_OF_MEMORY = Fault(
    "the store is out of memory; raise its maxmemory, or delete sessions", True, True, Kind.STORE_FULL
)
DISK_FULL = Fault("the store's disk is full; make room under --data-dir", True, True, Kind.STORE_FULL)

_REFUSALS = {
    "MISCONF": DISK_FULL._replace(cause="the store can't write to its disk, which may be full; see the store's log"),
    "NOREPLICAS": Fault("the store has fewer replicas than its min-replicas-to-write", True, True),
    "READONLY": Fault("the store is a read-only replica; point --redis-url at its primary", True, True),
    "CLUSTERDOWN": Fault("the store's cluster is down, because some of its nodes don't answer", True),
    "MASTERDOWN": Fault("the store is a replica that has lost its primary", True),
    "TRYAGAIN": Fault("the store's cluster is moving this session to another node", True),
    "LOADING": Fault("the store is still loading its data", True),
    "BUSY": Fault("the store is busy with a script that runs too long", True),
}


class StoreProblem(Problem):
    """A fault of the store, as one request met it."""

    def __init__(self, fault: Fault, in_doubt: bool = False) -> None:
        """`in_doubt` says that an earlier try was lost, and may have been the very write that filled the store."""
        self.cause = fault.cause
        if fault.refused and not in_doubt:
            super().__init__(fault.kind, f"{fault.cause}. Nothing was written")
        else:
            advice = "A write may or may not have been kept; try again, with the same seq for samples"
            super().__init__(Kind.STORE_UNAVAILABLE, f"{fault.cause}. {advice}")


def denied(what: str) -> Fault:
    """The fault of a user who lacks a permission."""
    cause = f"the store's user has no permission for {what}; give it the ACL line in docs/stores.md"
    return Fault(cause, refused=True, of_writes=True)


def diagnose(error: Exception) -> Fault:
    """Name the fault behind an error. No cause quotes an address or a user's name, since `/readyz` is public."""
    text = str(error)
    if isinstance(error, TooFewReplicas):
        cause = f"only {error.found} of the {error.wanted} replicas that --wait-for-replicas asks for answered"
        return Fault(cause, refused=not error.sent, of_writes=True)
    if isinstance(error, redis.OutOfMemoryError):
        return OUT_OF_MEMORY
    if isinstance(error, redis.AuthenticationError):
        return Fault("the store didn't answer, because it refuses the user or the password in --redis-url", True)
    if isinstance(error, redis.NoPermissionError) or "ACL failure" in text or "executing the script can't" in text:
        command = re.search(r"run the '([\w|]+)' command", text)
        return denied(f"the command {command[1].upper()}" if command else "Lagwatch's commands and keys")
    if isinstance(error, redis.MaxClientsReachedError):
        return Fault("the store has its limit of clients; raise its maxclients", True)
    if "CERTIFICATE_VERIFY_FAILED" in text or isinstance(error, ssl.SSLCertVerificationError):
        return Fault("the store didn't answer with a trusted certificate; add ?ssl_ca_certs= to --redis-url", True)
    return _REFUSALS.get(getattr(error, "status_code", None) or "", SILENCE)


class FaultLog:
    """Logs when a fault of a server begins and when it ends, and nothing in between."""

    def __init__(self) -> None:
        self._standing: dict[str, set[Fault]] = {}

    def failed(self, server: str, fault: Fault, error: Exception | None = None) -> None:
        """Note that a command to a server met a fault."""
        standing = self._standing.setdefault(server, set())
        if all(fault.cause != other.cause for other in standing):
            standing.add(fault)
            fields = {"server": server, "cause": fault.cause}
            if error:
                fields["error"] = f"{type(error).__name__}: {str(error)[:200]}"
            log.warning("the store takes no writes" if fault.of_writes else "the store is unavailable", extra=fields)

    def succeeded(self, server: str, wrote: bool) -> None:
        """Note that a server carried out a command."""
        if standing := self._standing.get(server):
            over = {fault for fault in standing if wrote or not fault.of_writes}
            standing -= over
            if over:
                writes = any(fault.of_writes for fault in over)
                log.info(
                    "the store takes writes again" if writes else "the store answers again", extra={"server": server}
                )
