"""Take a whole file into a session."""

import asyncio
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..files.fitting import fit_settings, require_input
from ..files.labels import labels_of
from ..files.other_inputs import as_loads
from ..problems import Kind, Problem, explain
from ..readers import Batch, regularize
from .manager import Sessions, config_of, parse_config, require_same


async def ingest_file(sessions: Sessions, session: str, batch: Batch, given: dict[str, Any], traced: bool) -> bytes:
    """Put a file on an even grid and take it, creating the session with settings that suit the file.

    Its rows are numbered from 0 unless it has numbers of its own, so sending it again doubles nothing.
    """
    origin = int(batch.seq.min()) if batch.seq is not None and len(batch) else 0
    labels = labels_of(batch)
    if head := await sessions.repository.find(session):
        config = config_of(head)
        require_same(session, config, parse_config(config.model_dump() | given))
        require_input(batch, config)
        batch, period = await asyncio.to_thread(regularize, as_loads(batch, config.loads), config.sample_period)
        notes = list(batch.notes)
        if period is not None and config.sample_period is None:
            notes.append(f"The stamps are {period:.6g} s apart; set sample_period with a reset to get seconds.")
    else:
        try:
            config, batch, notes = await asyncio.to_thread(fit_settings, batch, given)
        except ValidationError as error:
            raise Problem(Kind.INVALID_CONFIG, explain(error)) from None
        await sessions.create(session, config)
    await sessions.driver.run(session, lambda draft: draft.label(labels))
    seq = origin + (np.arange(len(batch), dtype=np.int64) if batch.seq is None else batch.seq)
    try:
        return await sessions.ingest(session, replace(batch, seq=seq), traced=traced, from_file=True, notes=notes)
    except Problem as problem:
        if problem.kind is not Kind.SAMPLE_CONFLICT:
            raise
        raise Problem(
            Kind.SAMPLE_CONFLICT,
            f"session '{session}' already holds other samples; give the file a session of its own, reset this one, "
            f"or append it with POST /v1/sessions/{session}/samples",
        ) from None
