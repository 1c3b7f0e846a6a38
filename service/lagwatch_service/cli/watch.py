"""`lagwatch watch`: follow a session in the terminal."""

import json
import math
import time
from typing import TYPE_CHECKING, Annotated

import typer

from .flags import SessionArgument, UrlOption
from .oscillation_wording import alarm_text
from .output import Failure, say
from .wording import event_line, status_line, warning_lines

if TYPE_CHECKING:
    from ..client import Gap
    from ..wire import SessionEvent

_INTERVAL = 0.5  # seconds between statuses of a busy session
_OF_TAPS = {"weak_excitation", "response_truncated", "no_response", "controller_seen", "error_unconfirmed", "feedback"}
"""These say nothing of a process model that answers."""


def watch(
    session: SessionArgument,
    url: UrlOption = None,
    after: Annotated[
        str | None, typer.Option("--after", metavar="ID", help="Show only the events after the one with this id.")
    ] = None,
    until_converged: Annotated[
        bool, typer.Option("--until-converged", help="Exit as soon as the session is converged.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON message a line.")] = False,
) -> None:
    """Follow a session's status, warnings and events.

    It reconnects by itself. Ctrl-C ends it.
    """
    from .remote import connect

    with connect(url, session, retry_for=math.inf) as (client, found):
        if found is None:
            raise Failure(
                f"there is no session '{session}'; create it, for example with `lagwatch send FILE {session}`"
            )
        warned: set[str] = set()
        for status in client.statuses(session):
            events = list(client.events(session, after, follow=False))
            for event in events:
                say(event.model_dump_json() if as_json else _describe(event))
                after = None if event.type == "gap" else event.id
            warnings = [each for each in status.warnings if status.answer != "process" or each.code not in _OF_TAPS]
            if as_json:
                say(json.dumps({"type": "status", "status": status.model_dump(mode="json")}))
            else:
                say(status_line(status))
                for line in (line for each in warnings if each.code not in warned for line in warning_lines(each)):
                    say(line)
            warned = {warning.code for warning in warnings}
            if until_converged and status.state == "converged":
                return
            time.sleep(_INTERVAL)


def _describe(event: "SessionEvent | Gap") -> str:
    if event.type == "gap":
        return "gap: some events are no longer kept, and may have been missed"
    if event.kind:
        return (
            f"{event.type.replace('_', ' ')} at sample {event.sample:,}: {alarm_text(event.kind, event.frequency_hz)}"
        )
    return event_line(event.type, event.run, event.sample, event.estimate, event.process)
