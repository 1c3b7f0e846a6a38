"""The route that gives a watched signal, for a plot."""

import asyncio

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic_core import to_json

from lagwatch import Config

from ..sessions.draft import Draft
from ..signal_plot import SignalPlot, signal_plot
from ..timing.rows import Rows
from .bodies import Body
from .context import json_response, session_id, worker_of
from .schema import ID, described, reply

router = APIRouter(prefix="/v1/sessions", tags=["sessions"])


@router.get("/{id}/spectrum/signal", openapi_extra=described({200: reply("The thinned values.", SignalPlot)}, ID))
async def get_signal(request: Request) -> Response:
    """Read the retained values of y, thinned for a plot, with the time of the first sample."""
    worker = worker_of(request)
    with Body(worker.backlog):
        retained = await worker.sessions.driver.read(session_id(request), _retained)
        return json_response(to_json(await asyncio.to_thread(_plot, *retained)))


def _retained(draft: Draft) -> tuple[Config, Rows, int]:
    return draft.config, draft.all_rows(), draft.clock.slots - draft.identifier.samples


def _plot(config: Config, rows: Rows, uncounted: int) -> SignalPlot:
    """After a reset, the samples count from the first that was read again."""
    rows = rows[rows.slot >= uncounted]
    numbers, start = rows.slot + 1 - uncounted, None
    if rows.t is not None and config.sample_period and len(stamped := np.flatnonzero(~np.isnan(rows.t))):
        start = float(rows.t[stamped[-1]] - (numbers[stamped[-1]] - 1) * config.sample_period)
    return signal_plot(config, numbers, rows.record.y, start)
