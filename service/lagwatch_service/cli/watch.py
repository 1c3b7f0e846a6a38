"""`lagwatch watch`: follow a session in the terminal."""

import json
import math
import time
from typing import Annotated

import typer

from .flags import SessionArgument, UrlOption
from .output import Failure, say
from .session_wording import session_event_line, session_line
from .wording import warning_lines

_INTERVAL = 0.5  # seconds between statuses of a busy session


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
                say(event.model_dump_json() if as_json else session_event_line(event))
                after = None if event.type == "gap" else event.id
            if as_json:
                say(json.dumps({"type": "status", "status": status.model_dump(mode="json")}))
            else:
                say(session_line(status))
                for line in (
                    line for each in status.warnings if each.code not in warned for line in warning_lines(each)
                ):
                    say(line)
            warned = {warning.code for warning in status.warnings}
            if until_converged and status.state == "converged":
                return
            time.sleep(_INTERVAL)
