"""The map of a cluster: which node holds each key.

redis-py's cluster client doesn't serve here. It asks its seeds for the map in turn, so one that hangs blinds it, and it
can't follow a script with WAIT on the same connection.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.exceptions import ClusterDownError

from .transports import Server

Place = tuple[str, int]

_REST_SECONDS = 0.1  # between two readings of the map, since every command to a dead node asks for one


class Cluster:
    """The nodes that are known, and the slots that each serves."""

    def __init__(self, seeds: Sequence[Place], connect: Callable[[Place], Server]) -> None:
        self._seeds = seeds
        self._connect = connect
        self._servers: dict[Place, Server] = {}
        self._members: set[Place] = set()
        self._owners: list[Server | None] = [None] * REDIS_CLUSTER_HASH_SLOTS
        self._reading: asyncio.Task[BaseException | None] | None = None
        self._read_at = -_REST_SECONDS

    def server_at(self, place: Place) -> Server:
        """The node at an address."""
        if place not in self._servers:
            self._servers[place] = self._connect(place)
        return self._servers[place]

    def known_owner(self, key: str) -> Server | None:
        """The primary that holds a key, if the map at hand has one."""
        return self._owners[key_slot(key.encode())]

    async def owner(self, key: str) -> Server:
        """The primary that holds a key."""
        slot = key_slot(key.encode())
        failure = None if self._owners[slot] else await self.read_map()
        if owner := self._owners[slot]:
            return owner
        raise failure or ClusterDownError("no node serves this slot", status_code="CLUSTERDOWN")

    async def primaries(self) -> list[Server]:
        """Every node that holds slots, as the cluster has them now."""
        await self.read_map()
        return [owner for owner in dict.fromkeys(self._owners) if owner]

    async def read_map(self) -> BaseException | None:
        """Bring the map up to date, and return the error if no node gave one. Callers at one time share a reading."""
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(self._read_map())
        return await asyncio.shield(self._reading)

    async def _read_map(self) -> BaseException | None:
        """Ask the seeds and every node of the last map at once, and believe the first that answers."""
        clock = asyncio.get_running_loop().time
        await asyncio.sleep(self._read_at + _REST_SECONDS - clock())
        asked = {self.server_at(place).send(("CLUSTER", "SLOTS")): place for place in {*self._seeds, *self._members}}
        waiting, failure = set(asked), None
        try:
            while waiting:
                answered, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                errors = {reply: reply.exception() for reply in answered}
                for reply, error in errors.items():
                    if error is None and reply.result():
                        self._adopt(reply.result(), asked[reply][0])
                        return None
                    failure = error or failure
            return failure
        finally:
            self._read_at = clock()
            for reply in waiting:
                if not reply.cancel():
                    reply.exception()  # or asyncio would log it

    def _adopt(self, ranges: list[Any], asked_host: str) -> None:
        self._owners, self._members = [None] * REDIS_CLUSTER_HASH_SLOTS, set()
        for first, last, *nodes in ranges:
            # A node that doesn't know its own address leaves it empty. The primary comes first.
            places = [((node[0] or b"").decode() or asked_host, node[1]) for node in nodes]
            self._members.update(places)
            self._owners[first : last + 1] = [self.server_at(places[0])] * (last + 1 - first)

    async def close(self) -> None:
        """Hang up on every node."""
        if self._reading:
            self._reading.cancel()
            await asyncio.wait([self._reading])
        for server in self._servers.values():
            await server.close()
