"""Routes that only the dashboard uses. They may change with it, so they are no part of the schema."""

import asyncio
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic_core import from_json, to_json
from starlette.requests import ClientDisconnect

from ..dashboard.view import tunings_of
from ..files.labels import EARLIEST_DATE, Labels
from ..readers import ReadOptions
from ..readers.channels import read_channels
from ..sessions.draft import Draft
from ..sessions.process_fits import FitRequest
from .bodies import Body
from .context import first_of, hang_up, json_response, worker_of
from .process_routes import WantedStretch

router = APIRouter(prefix="/v1", include_in_schema=False)

_GRADES = ("none", "approximate", "trusted")
_PREVIEWED, _PREVIEW_POINTS = 60, 80


@router.get("/sessions/{id}/view")
async def get_view(request: Request, wanted: WantedStretch) -> Response:
    """The plot of the retained samples, their labels, the process model that answers, and its tunings."""
    worker, bodies = worker_of(request), list[bytes]()

    async def work() -> None:
        plot = (await worker.sessions.fits.plot(wanted))[1]
        labels, head = await worker.sessions.driver.run(wanted.session, _labels, reads=True)
        bodies.append(await asyncio.to_thread(_view, plot, head.status, labels, wanted == FitRequest(wanted.session)))

    with Body(worker.backlog):
        await first_of(work(), hang_up(request.receive))
    if not bodies:
        raise ClientDisconnect
    return json_response(bodies[0])


def _labels(draft: Draft) -> Labels:
    labels, stamping, period = draft.file_labels or Labels(), draft.clock.stamping, draft.config.sample_period
    uncounted = draft.clock.slots - draft.identifier.samples  # a replay counts from the first sample that it read
    if draft.bound:
        labels = labels._replace(u=draft.bound.binding.u or "u", y=draft.bound.binding.y)
    if stamping and period and stamping.last >= EARLIEST_DATE:
        return labels._replace(start=stamping.last - (stamping.slots - 1 - uncounted) * period)
    return labels._replace(start=labels.start + uncounted * period if labels.start and period else None)


def _view(plot_json: bytes, status_json: bytes, labels: Labels, is_whole: bool) -> bytes:
    """A session's own model answers. But it waits for each move to end, and at the end of a file that never comes."""
    plot, status = from_json(plot_json), from_json(status_json)
    process: dict[str, Any] | None = plot["process"]
    if is_whole and "answer" in status:
        grades = [_GRADES.index(each["grade"]) if each else 0 for each in (status["process"], process)]
        if not status.get("from_file") or grades[0] >= max(grades[1], 1):
            process = status["process"]
    tunings = tunings_of(to_json(process)) if process else {}
    return to_json({"plot": plot, "labels": labels._asdict(), "process": process, "tunings": tunings})


@router.post("/columns")
async def preview_columns(request: Request) -> Response:
    """A file's columns of numbers, each thinned for a sketch. Nothing is stored."""
    with Body(worker_of(request).backlog) as body:
        return json_response(await asyncio.to_thread(_previews, await body.read(request), body.options(request)))


def _previews(data: bytes, options: ReadOptions) -> bytes:
    previews = []
    for name, batch in read_channels(data, options)[0][:_PREVIEWED]:
        if len(values := batch.y[np.isfinite(batch.y)]):
            parts = np.array_split(values, min(len(values), _PREVIEW_POINTS))
            previews.append(
                {"name": name, "low": [each.min() for each in parts], "high": [each.max() for each in parts]}
            )
    return to_json(previews)
