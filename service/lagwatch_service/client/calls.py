"""The service's routes as plans, which both clients run."""

import re
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

import numpy as np

from lagwatch import Config, Model, Process, Spectrum, Trace
from lagwatch.record import LOAD

from ..timing.rows import Rows
from ..wire import SESSION_ID, EventPage, ResetRequest, SamplesReply, SessionPage, SessionStatus, Summary
from .errors import ClientError
from .link import Link, Plan
from .outbox import Outbox

_PAGE = 1000
_LONG_POLL = 25.0  # seconds; below the idle limit of common proxies


def path(session: str, route: str = "") -> str:
    """Return the path of a session, or of one of its routes."""
    if not re.fullmatch(SESSION_ID, session):
        raise ValueError(
            f"{session[:140]!r} can't be a session's id; use up to 128 letters, digits, '.', '_' and '-', "
            "beginning with a letter or a digit"
        )
    return f"/v1/sessions/{session}{route}"


def create(
    link: Link, session: str, config: Config | Mapping[str, Any] | None, settings: Mapping[str, Any]
) -> Plan[SessionStatus]:
    """Create a session, or find it there with the same settings."""
    body = Config.model_validate({**dict(config or {}), **settings}).model_dump(mode="json")
    return link.fetch(SessionStatus, link.request("PUT", path(session), body))


def status(link: Link, session: str) -> Plan[SessionStatus]:
    """Read the status."""
    return link.fetch(SessionStatus, link.request("GET", path(session)))


def model(link: Link, session: str) -> Plan[Model]:
    """Read the model."""
    return link.fetch(Model, link.request("GET", path(session, "/model")))


def process(link: Link, session: str, first: int | None, last: int | None, u_before: float | None) -> Plan[Process]:
    """Fit the process model."""
    query = {"first": first, "last": last, "u_before": u_before}
    return link.fetch(Process, link.request("GET", path(session, "/process"), query=query))


def spectrum(link: Link, session: str) -> Plan[Spectrum]:
    """Read the spectrum."""
    return link.fetch(Spectrum, link.request("GET", path(session, "/spectrum")))


def history(link: Link, session: str) -> Plan[Trace]:
    """Read the history."""
    return link.fetch(Trace, link.request("GET", path(session, "/history")))


def event_page(link: Link, session: str, after: str | None) -> Plan[EventPage]:
    """Read the retained events after a cursor."""
    return link.fetch(EventPage, link.request("GET", path(session, "/events"), query={"after": after}))


def reset(link: Link, session: str, replay: bool, settings: Mapping[str, Any]) -> Plan[SessionStatus]:
    """Begin a new run. Twice is not the same as once, so this is never repeated in doubt."""
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in settings.items()}
    body = ResetRequest(config=plain or None, replay=replay).model_dump(mode="json")
    return link.fetch(SessionStatus, link.request("POST", path(session, "/reset"), body), repeatable=False)


def export(link: Link, session: str) -> Plan[str]:
    """Read the retained samples as CSV."""
    response, _ = yield from link.ask(link.request("GET", path(session, "/samples")))
    link.check(response)
    return response.text


def delete(link: Link, session: str) -> Plan[None]:
    """Delete a session. If it is gone after a lost reply, that was this call's doing."""
    response, in_doubt = yield from link.ask(link.request("DELETE", path(session)))
    if not (in_doubt and response.status_code == HTTPStatus.NOT_FOUND):
        link.check(response)


def sessions(link: Link, wanted: Mapping[str, str | None], limit: int | None) -> Plan[list[SessionStatus]]:
    """Read the pages of the listing, to its end or to a limit."""
    found: dict[str, SessionStatus] = {}  # one whose need for attention falls meanwhile may come again
    cursor = None
    while limit is None or len(found) < limit:
        query = {**wanted, "cursor": cursor, "limit": min(_PAGE, limit - len(found) if limit else _PAGE)}
        page = yield from link.fetch(SessionPage, link.request("GET", "/v1/sessions", query=query))
        found |= {status.id: status for status in page.sessions}
        if (cursor := page.next) is None:
            break
    return list(found.values())


def summary(link: Link) -> Plan[Summary]:
    """Read the counts for the whole service."""
    return link.fetch(Summary, link.request("GET", "/v1/summary"))


def next_status(link: Link, session: str, etag: str | None) -> Plan[tuple[SessionStatus, str]]:
    """Long-poll until the status is no longer the one with `etag`. Return it and its own."""
    headers = {} if etag is None else {"If-None-Match": etag}
    request = link.request("GET", path(session), query={"wait": _LONG_POLL}, headers=headers, wait=_LONG_POLL)
    while True:
        response, _ = yield from link.ask(request)
        if response.status_code != HTTPStatus.NOT_MODIFIED:
            latest = link.read(SessionStatus, response)
            if "etag" not in response.headers:
                raise link.stranger()
            return latest, response.headers["etag"]


def send(link: Link, outbox: Outbox) -> Plan[SamplesReply]:
    """Empty an outbox that nobody keeps: a failure tells the caller how to resume."""
    try:
        if (reply := (yield from flush(link, outbox))) is not None:
            return reply
    except ClientError as error:
        error.seq = outbox.origin
        raise
    latest = yield from status(link, outbox.session)
    return SamplesReply(accepted=0, duplicates=0, late=0, missing=0, status=latest, events=[])


def flush(link: Link, outbox: Outbox) -> Plan[SamplesReply | None]:
    """Post all that is queued, in order. Return the replies as one, or None if nothing was queued."""
    total = None
    while len(outbox):
        if outbox.origin is None:
            outbox.origin = (yield from status(link, outbox.session)).next_seq or 0
        if (reply := (yield from _post(link, outbox, outbox.origin))) is not None:
            total = reply if total is None else join(total, reply)
    return total


def join(earlier: SamplesReply, later: SamplesReply) -> SamplesReply:
    """Return the reply that one request for both would have had."""
    sums = {name: earlier[name] + later[name] for name in ("accepted", "duplicates", "late", "missing", "events")}
    return later.model_copy(update=sums)


def _post(link: Link, outbox: Outbox, origin: int) -> Plan[SamplesReply | None]:
    """Post the next batch. Return None if it was too large, and smaller ones are to follow."""
    rows = outbox.peek()
    tried_before, outbox.tried = outbox.tried, max(outbox.tried, int(rows.slot[-1]) + 1)
    request = link.request("POST", path(outbox.session, "/samples"), _body(rows, origin))
    response, in_doubt = yield from link.ask(request)
    if response.is_client_error and not in_doubt:
        outbox.tried = tried_before
    if response.status_code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(rows) > 1:
        outbox.batch_size = len(rows) // 2
        return None
    reply = link.read(SamplesReply, response)
    outbox.drop(len(rows))
    repeats = len(rows) if in_doubt else int(np.count_nonzero(rows.slot < tried_before))
    if outbox.counts_itself and (passed_over := reply.duplicates + reply.late - repeats) > 0:
        raise ClientError(
            f"session '{outbox.session}' passed over {passed_over} of these samples, as another sender had used "
            "their numbers; give each plant a session of its own, with one sender at a time"
        )
    return reply


def _body(rows: Rows, origin: int) -> dict[str, Any]:
    slots = rows.slot.tolist()
    unbroken = slots[-1] - slots[0] == len(slots) - 1
    body: dict[str, Any] = {}
    for name, column in zip(rows.record.columns, rows.record.values.T.tolist(), strict=True):
        place = body.setdefault("loads", {}) if name.startswith(LOAD) else body
        place[name.removeprefix(LOAD)] = [value if value == value else None for value in column]
    return body | {"seq": origin + slots[0] if unbroken else [origin + slot for slot in slots]}
