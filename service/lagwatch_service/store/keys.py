"""Every name in the store. A session's keys share a hash tag, so that a cluster keeps them on one node."""

INDEX = "lagwatch:index"
"""A sorted set of ids, for paging and counting. It may name a session that is gone, but never lacks one."""

BINDINGS = "lagwatch:{:signals}:bindings"
"""A hash from each bound session to the names that it listens for. Its empty field holds a version."""

HEARD = ("lagwatch:{:signals}:heard", "lagwatch:{:signals}:heard-at")
"""A hash from each signal to its latest reading, and a sorted set of when each was heard."""

_CHANNEL = "lagwatch:wake:"


def head(session: str) -> str:
    """The hash that holds a session's version, ledger and status."""
    return f"lagwatch:{{{session}}}:head"


def session_of_head(key: bytes) -> str:
    """The session that a head belongs to."""
    return key.decode(errors="replace").removeprefix("lagwatch:{").removesuffix("}:head")


def of(session: str) -> tuple[str, str, str, str]:
    """A session's head, checkpoint, stream of samples and stream of events."""
    stem = f"lagwatch:{{{session}}}:"
    return stem + "head", stem + "checkpoint", stem + "samples", stem + "events"


def channel(session: str) -> str:
    """Where each write to a session is announced."""
    return _CHANNEL + session


def session_of(channel: bytes) -> str:
    """The session that a channel belongs to."""
    return channel.decode().removeprefix(_CHANNEL)
