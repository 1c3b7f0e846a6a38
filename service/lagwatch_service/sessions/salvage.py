"""Rebuild an identifier whose checkpoint the store has lost, from samples that reach back to its beginning."""

import logging
from typing import Any

from pydantic_core import from_json

from lagwatch import Config, Identifier

from ..problems import missing
from ..timing.rows import Rows
from .advance import advance

log = logging.getLogger("lagwatch.sessions")


def salvage(status_json: bytes, rows: Rows, slots: int) -> Identifier:
    """Return the identifier whose status is the stored one to the last bit, or raise a Problem."""
    stored = from_json(status_json)
    config, start = Config.model_validate(stored["config"]), slots - stored["samples"]
    rows = rows[rows.slot >= start]

    def replay(run: int) -> Identifier:
        identifier = Identifier(config, run=run)
        advance(identifier, rows, start)
        return identifier

    if stored["samples"] and not (len(rows) and rows.slot[0] == start):
        raise missing("checkpoint")
    identifier = replay(1)
    if identifier.run < stored["run"]:  # resets came before the samples, which themselves may begin further runs
        identifier = replay(1 + stored["run"] - identifier.run)
    found: dict[str, Any] = identifier.status().model_dump(mode="json", exclude={"warnings"})
    if any(stored.get(name, value) != value for name, value in found.items()):
        raise missing("checkpoint")
    log.warning(
        "a checkpoint is missing, and was rebuilt; see the store's maxmemory-policy", extra={"session": stored["id"]}
    )
    return identifier
