"""`lagwatch sessions`: list a service's sessions, those that need a look first."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from .flags import UrlOption
from .output import say
from .wording import count, status_line

if TYPE_CHECKING:
    from ..wire import SessionStatus, Summary


def sessions(
    contains: Annotated[str | None, typer.Argument(metavar="[TEXT]", help="Only ids with this text in them.")] = None,
    state: Annotated[str | None, typer.Option(help="Only warming_up, estimating or converged.")] = None,
    warning: Annotated[str | None, typer.Option(metavar="CODE", help="Only those with this warning.")] = None,
    attention: Annotated[
        str | None, typer.Option(metavar="WHY", help="Only alarm, silent, changed, health, blocked or any.")
    ] = None,
    sort: Annotated[str, typer.Option(help="attention or id.")] = "attention",
    limit: Annotated[int, typer.Option(min=1, help="The most to list.")] = 50,
    url: UrlOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the counts and the statuses as JSON.")] = False,
) -> None:
    """Count the sessions and list them, those that need attention first."""
    from .remote import reach

    with reach(url) as client:
        found = client.sessions(
            state=state, warning=warning, contains=contains, attention=attention, sort=sort, limit=limit + 1
        )
        summary = client.summary()
    if as_json:
        statuses = [status.model_dump(mode="json") for status in found[:limit]]
        say(json.dumps({"summary": summary.model_dump(mode="json"), "sessions": statuses}))
        return
    say(_counts(summary))
    width = max((len(status.id) for status in found[:limit]), default=0)
    for status in found[:limit]:
        say(f"{status.id:<{width}}  {status.attention or '':<7}  {_describe(status)}")
    if len(found) > limit:
        say("There are more; raise --limit, or narrow the list.")
    elif summary.sessions and not found:
        say("None of them passes these filters.")


def _counts(summary: "Summary") -> str:
    states = ", ".join(f"{number:,} {state.replace('_', ' ')}" for state, number in summary.states.items() if number)
    reasons = ", ".join(f"{number:,} {reason}" for reason, number in summary.attention.items() if number)
    head = count(summary.sessions, "session") + (f": {states}." if states else ".")
    return f"{head} Needing attention: {reasons}." if reasons else head


def _describe(status: "SessionStatus") -> str:
    codes = ", ".join(dict.fromkeys(warning.code for warning in status.warnings))
    return status_line(status) + (f"  [{codes}]" if codes else "")
