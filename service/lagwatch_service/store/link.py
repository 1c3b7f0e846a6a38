"""A worker's link to the store: it runs commands, tries again where that is quick, and names each failure."""

import asyncio
import random
from collections.abc import Awaitable, Sequence
from operator import length_hint
from typing import Any

from redis import exceptions as redis
from redis.asyncio.connection import AbstractConnection

from .. import metrics
from ..problems import Problem, damaged
from . import keys as names
from .address import Address
from .cluster import Cluster, Place
from .disk import Disk
from .faults import DISK_FULL, SILENCE, Fault, FaultLog, StoreProblem, diagnose
from .scripts import Script
from .transports import Command, Sentinelled, Server

FAILURES = (redis.RedisError, OSError)
"""What a store that is down, slow or unwilling raises. OSError includes TimeoutError."""

_Try = tuple[Server, "asyncio.Future[Any]"]

_TRIES = 4
_DETOURS = 8  # a cluster sends a command elsewhere once or twice, unless its nodes disagree
_MIGRATION_SECONDS = 0.05


class Link:
    """The way to one store. Every command sent through it must be safe to repeat.

    Attributes:
        replicas: how many must have a `replicated` script's writes before its reply is given out.
    """

    def __init__(self, address: Address, timeout: float, replicas: int = 0) -> None:
        self.address = address
        self.timeout = timeout
        self.replicas = replicas
        self._cluster = Cluster(address.hosts, self._node) if address.kind == "cluster" else None
        single = Sentinelled if address.kind == "sentinel" else Server
        name = f"the cluster at {address}" if self._cluster else str(address)  # there, it only names a lack of any map
        self._single = single(name, address.pool(), timeout, replicas)
        self._disk = Disk(address.folder) if address.folder else None
        self._log = FaultLog()

    def _node(self, place: Place) -> Server:
        return Server(f"{place[0]}:{place[1]}", self.address.pool(place), self.timeout, self.replicas)

    def run(
        self, script: Script, keys: Sequence[str], *args: bytes | str | int, patient: bool = False
    ) -> Awaitable[Any]:
        """Run a script."""
        return self.call(("EVALSHA", script.sha, len(keys), *keys, *args), script, patient)

    async def call(
        self, command: Command, script: Script | None = None, patient: bool = False, at: Server | None = None
    ) -> Any:
        """Return a command's raw reply, or raise a Problem. A command with no key needs a server to run `at`."""
        return (await self.call_counting(command, script, patient, at))[0]

    async def call_all(
        self, commands: Sequence[Command], script: Script | None = None, patient: bool = False
    ) -> list[tuple[Any, int] | Problem]:
        """Send commands together, and return for each what `call_counting` would return or raise."""
        replicated, key_at = bool(script and script.replicated), 3 if script else 1
        fits = not (script and script.writes and self._disk) or self._disk.has_room(sum(map(_size, commands)))
        tries: list[_Try | None] = []
        for command in commands:
            server = self._cluster.known_owner(str(command[key_at])) if self._cluster else self._single
            tries.append((server, server.send(command, replicated)) if fits and server else None)
        outcomes: list[Any] = [None] * len(commands)
        unanswered, answered_by = [], set()
        try:
            for index, sent in enumerate(tries):
                try:
                    if sent:
                        outcomes[index] = await sent[1], 0
                        answered_by.add(sent[0].name)
                        continue
                except FAILURES:
                    pass
                unanswered.append(index)
        except asyncio.CancelledError:
            for sent in filter(None, tries):
                if not (sent[1].cancel() or sent[1].cancelled()):
                    sent[1].exception()  # or asyncio would log it
            raise
        for name in answered_by:
            self._log.succeeded(name, wrote=replicated)
        if unanswered:
            again = (self.call_counting(commands[at], script, patient, first=tries[at]) for at in unanswered)
            for index, outcome in zip(unanswered, await asyncio.gather(*again, return_exceptions=True), strict=True):
                outcomes[index] = outcome
        return outcomes

    async def call_counting(
        self,
        command: Command,
        script: Script | None,
        patient: bool,
        at: Server | None = None,
        first: _Try | None = None,
    ) -> tuple[Any, int]:
        """Return the reply, and how many earlier tries were lost and may have run.

        A broken connection is tried again at once. A timeout is, once, if the caller is `patient`. The `first` try
        may have been made already.
        """
        if not first and script and script.writes and self._disk and not self._disk.has_room(_size(command)):
            raise self._problem(self._single, DISK_FULL)
        lost, detours, sent_to, replicated = 0, 0, None, bool(script and script.replicated)
        while True:
            server = sent_to or at or self._single
            try:
                if first:
                    (server, tried), first = first, None
                    return await tried, 0
                if self._cluster and not (sent_to or at):
                    server = await self._cluster.owner(str(command[3 if script else 1]))
                    if self.address.kind == "cluster":
                        self._log.succeeded(self._single.name, wrote=False)
                reply = await server.send(command, replicated, asking=sent_to is not None)
            except FAILURES as error:
                if isinstance(error, redis.NoScriptError) and script and command[0] != "EVAL":
                    command = ("EVAL", script.text, *command[2:])
                    continue
                if isinstance(error, redis.AskError | redis.TryAgainError) and detours < _DETOURS:
                    detours, sent_to = detours + 1, await self._detour(error, server)
                    continue
                fault, sent_to = diagnose(error), None
                if self._cluster and server is not self._single and fault is SILENCE:
                    await self._cluster.read_map()  # the node may have been replaced
                if isinstance(error, TimeoutError) and patient:
                    lost, patient = lost + 1, False
                elif (
                    fault is SILENCE
                    and isinstance(error, redis.ConnectionError | ConnectionError)
                    and lost + 1 < _TRIES
                ):
                    lost += 1
                elif "WRONGTYPE" in str(error) or "ID specified in XADD" in str(error):
                    raise damaged("data") from error
                else:
                    raise self._problem(server, self._blame_disk(fault, command), error, bool(lost)) from error
            else:
                self._log.succeeded(server.name, wrote=bool(script and script.replicated))
                return reply, lost

    async def _detour(self, error: Exception, server: Server) -> Server | None:
        """Follow a cluster's word that a key is elsewhere. Return the node to ask, if only this command goes there."""
        self._cluster = self._cluster or Cluster(self.address.hosts, self._node)  # a plain URL may lead to a node
        if isinstance(error, redis.MovedError):
            await self._cluster.read_map()
        elif not isinstance(error, redis.AskError):
            await asyncio.sleep(_MIGRATION_SECONDS)
            return None
        # The node that sent us on knows better than the one whose map was read.
        return self._cluster.server_at((error.host or server.name.rpartition(":")[0], error.port))

    def _blame_disk(self, fault: Fault, command: Command) -> Fault:
        """Tell whether the embedded store fell silent for want of room."""
        if self._disk and fault is SILENCE:
            self._disk.suspect()
            if not self._disk.has_room(_size(command)):
                return DISK_FULL._replace(refused=False)
        return fault

    def _problem(self, server: Server, fault: Fault, error: Exception | None = None, in_doubt: bool = False) -> Problem:
        metrics.STORE_ERRORS.inc()
        self._log.failed(server.name, fault, error)
        return StoreProblem(fault, in_doubt)

    async def primaries(self) -> list[Server]:
        """Every server that holds keys. In a cluster, the first holds the index."""
        if not self._cluster:
            return [self._single]
        found = await self._cluster.primaries()
        first = await self._cluster.owner(names.INDEX)
        return [first, *(server for server in found if server is not first)]

    async def spare_connection(self) -> AbstractConnection:
        """Make a connection for the caller's own use. Any node of a cluster hears what is published on the others."""
        return random.choice(await self.primaries()).spare_connection()

    async def close(self) -> None:
        """Hang up."""
        await self._single.close()
        if self._cluster:
            await self._cluster.close()


def _size(command: Command) -> int:
    return sum(map(length_hint, command))  # which is 0 for a number
