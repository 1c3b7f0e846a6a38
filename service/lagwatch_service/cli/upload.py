"""Post a whole file so that none of it counts twice.

A file's samples carry its own `seq`, or else numbers from 0. So the service knows the same file again, takes only the
rest of one that was cut off or has grown, and refuses a different one unless it is appended.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lagwatch import Config, Model

from ..client import Client, ProblemError
from ..client.calls import join
from ..client.outbox import BATCH_SIZE
from ..files.fitting import fit_settings
from ..files.other_inputs import as_flags, as_loads
from ..readers import Batch, regularize
from ..wire import SamplesReply, SessionStatus
from .flags import flag
from .output import Failure
from .progress import progress
from .remote import is_problem
from .wording import count

_OTHER_WAYS = "pass --append if this file comes next, or name a new session"


def upload(
    client: Client, session: str, status: SessionStatus | None, batch: Batch, given: Mapping[str, Any], append: bool
) -> SamplesReply:
    """Send a file to a session whose `status` is None if it is still to be created."""
    origin = 0 if batch.seq is None else int(batch.seq.min())
    if status is None:
        config, batch, notes = fit_settings(batch, given, as_flags)
        status = client.create(session, config)
    else:
        check_same_settings(status, given)
        if not batch.has_u and status.config.oscillations is None:
            raise Failure(f"the file has no u, and session '{session}' needs one; name a new session")
        batch, _ = regularize(as_loads(batch, status.config.loads), status.config.sample_period)
        notes = list(batch.notes)
    if append:
        origin = origin if status.next_seq is None else status.next_seq
    elif status.samples and status.next_seq is None:
        raise Failure(f"session '{session}' has unnumbered samples, which may be this file's; {_OTHER_WAYS}")

    seq = origin + (np.arange(len(batch)) if batch.seq is None else batch.seq)
    total, record = client.send(session, [], []), batch.record
    with progress("Sending", len(batch)) as report:
        for first in range(0, len(batch), BATCH_SIZE):
            part = slice(first, end := min(first + BATCH_SIZE, len(batch)))
            some = record[part]
            further: dict[str, Any] = {"setpoint": some.setpoint, "manual": some.manual, "loads": some.loads}
            try:
                total = join(total, client.send(session, some.u, some.y, seq=seq[part], **further))
            except ProblemError as error:
                if is_problem(error, "sample-conflict"):
                    raise Failure(f"session '{session}' already holds other samples; {_OTHER_WAYS}") from None
                raise
            report(end)
    if total.duplicates or total.late:
        notes.append(f"Samples whose numbers the session had already passed were left out; {_OTHER_WAYS}.")
    return total.model_copy(update={"notes": notes})


def check_same_settings(status: SessionStatus, given: Mapping[str, Any]) -> None:
    """Fail unless an existing session has the settings that were given."""
    wanted = Config.model_validate({**dict(status.config), **given})
    for name in given:
        if (actual := getattr(status.config, name)) != getattr(wanted, name):
            raise Failure(
                f"session '{status.id}' exists with {name} {actual}; leave out {flag(name)}, or name a new session"
            )


def describe(reply: SamplesReply) -> str:
    """Say what became of the samples."""
    others = [
        f"{number:,} {what}" for number, what in ((reply.duplicates, "already there"), (reply.late, "late")) if number
    ]
    return ", ".join([f"Sent {count(reply.accepted, 'new sample')}", *others]) + "."


def model_of(client: Client, status: SessionStatus) -> Model | None:
    """Return a session's model, or None while it warms up."""
    try:
        return None if status.estimate is None else client.model(status.id)
    except ProblemError as error:
        if is_problem(error, "warming-up"):
            return None
        raise
