"""Whether the store would take a write, and what in its set-up will cause trouble later."""

import asyncio
import logging
from contextlib import suppress

from ..problems import Problem
from . import keys, scripts
from .faults import StoreProblem, denied
from .link import FAILURES, Link
from .transports import Server

log = logging.getLogger("lagwatch.store")

_CHECK_SECONDS = 30  # a store's settings can change while it runs, or with a failover
_HEARING = {"PUBLISH", "SUBSCRIBE"}

_DEAF = (
    "the store's user has no permission to publish or subscribe on the channels lagwatch:*, so streams and long polls "
    "hear of a write up to 1.5 s late; add &lagwatch:* to its ACL, as in docs/stores.md"
)
_BLIND = "the store's user has no permission for INFO, so Lagwatch can't tell whether maxmemory-policy is noeviction"


class Health:
    """Checks the store at the start, now and then, and for `/readyz`. A warning is logged when it appears.

    Attributes:
        evicting: the `maxmemory-policy` under which the store may drop Lagwatch's keys, as last seen; or "".
    """

    def __init__(self, link: Link, keys_expire: bool) -> None:
        self._link = link
        self._keys_expire = keys_expire
        self._logged: list[str] = []
        self.evicting = ""

    async def check(self) -> list[str]:
        """Return the warnings, or raise a Problem unless the server that holds the index would take a write."""
        missing = {name.decode() for name in await self._link.run(scripts.CHECK, [keys.INDEX], keys.channel("check"))}
        if needed := missing - _HEARING - (set() if self._keys_expire else {"PEXPIRE"}):
            fault = denied(", ".join(sorted(needed)))
            self._warn([fault.cause])
            raise StoreProblem(fault)
        warnings = [_DEAF] if missing & _HEARING else []
        warnings += await self._survey()
        self._warn(warnings)
        return warnings

    async def _survey(self) -> list[str]:
        try:
            servers = await self._link.primaries()
        except FAILURES:
            return []  # the cluster has gone down since it was checked, which the next check will say
        policies, faults = await asyncio.gather(
            asyncio.gather(*map(self._policy, servers)), asyncio.gather(*map(self._fault, servers[1:]))
        )
        prefixes = ("allkeys", "volatile") if self._keys_expire else ("allkeys",)
        self.evicting = next((policy for policy in policies if policy and policy.startswith(prefixes)), "")
        warnings = [_BLIND] if policies[0] is None else []
        if self.evicting:
            warnings.append(
                f"the store's maxmemory-policy is {self.evicting}, so it evicts sessions, or parts of them, when "
                "memory runs short; set maxmemory-policy to noeviction, or give Lagwatch a store of its own"
            )
        for cause in sorted(set(faults) - {""}):
            warnings.append(f"on {faults.count(cause)} of the cluster's {len(servers)} primaries, {cause}")
        return warnings

    async def _policy(self, server: Server) -> str | None:
        """Ask INFO, since hosted stores turn CONFIG off. A refusal is no fault of the store, so it skips the link."""
        with suppress(*FAILURES):
            report: bytes = await server.send(("INFO", "memory"))
            return report.decode(errors="replace").partition("maxmemory_policy:")[2].partition("\r")[0]
        return None

    async def _fault(self, server: Server) -> str:
        try:
            await self._link.call(("EVALSHA", scripts.CHECK.sha, 0, keys.channel("check")), scripts.CHECK, at=server)
        except StoreProblem as problem:
            return problem.cause
        return ""

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if warning not in self._logged:
                log.warning(warning)
        self._logged = warnings

    async def keep_checking(self) -> None:
        """Check at intervals, until cancelled."""
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            with suppress(Problem):  # the link has logged it
                await self.check()
