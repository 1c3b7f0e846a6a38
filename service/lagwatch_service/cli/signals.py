"""`lagwatch signals`, `bind`, `unbind` and `reading`: work with signals that keep their own clocks."""

import time
from typing import Annotated, Any, Literal

import typer

from .flags import SessionArgument, UrlOption, setting_flags
from .output import Failure, say


def signals(
    contains: Annotated[str, typer.Argument(metavar="[TEXT]", help="Only the names with this text in them.")] = "",
    url: UrlOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON for each.")] = False,
) -> None:
    """List the signals that the service has heard in the last day."""
    from .remote import reach

    with reach(url) as client:
        found = client.signals(contains)
    for each in found:
        sessions = f"  -> {', '.join(each.sessions)}" if each.sessions else ""
        value = "missing" if each.value is None else f"{each.value:.6g}"
        say(each.model_dump_json() if as_json else f"{each.signal} = {value}  (heard {each.heard_at}){sessions}")
    if not found and not as_json:
        say("No such signal has been heard." if contains else "No signal has been heard yet.")


@setting_flags
def bind(
    session: SessionArgument,
    y: Annotated[str, typer.Option("--y", metavar="SIGNAL", help="The plant's output.")],
    u: Annotated[str | None, typer.Option("--u", metavar="SIGNAL", help="The plant's input.")] = None,
    setpoint: Annotated[str | None, typer.Option(metavar="SIGNAL", help="The controller's setpoint.")] = None,
    manual: Annotated[str | None, typer.Option(metavar="SIGNAL", help="1 while the loop is in manual.")] = None,
    load: Annotated[
        list[str] | None, typer.Option(metavar="NAME=SIGNAL", help="A measured load. May be repeated.")
    ] = None,
    sent: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=HOW", help="Such as u=periodic or u=on_change. May be repeated.")
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="How long a sample waits for the slower signal. [default: 30]"),
    ] = None,
    between: Annotated[
        Literal["interpolate", "hold"], typer.Option(help="What y is between its readings.")
    ] = "interpolate",
    max_gap: Annotated[float | None, typer.Option(metavar="SECONDS", help="y is missing across a longer gap.")] = None,
    url: UrlOption = None,
    *,
    settings: dict[str, Any],
) -> None:
    """Bind a session to signals, creating it if need be. A new session needs --sample-period."""
    from pydantic import ValidationError

    from lagwatch import Config

    from ..problems import explain
    from ..wire import Binding
    from .remote import connect
    from .upload import check_same_settings

    loads, habits = _by_name("--load", load), _by_name("--sent", sent)
    roles = {"u": u, "y": y, "setpoint": setpoint, "manual": manual, "loads": loads}
    try:
        wanted = Binding.model_validate(roles | {"sent": habits, "wait": wait, "between": between, "max_gap": max_gap})
    except ValidationError as error:
        raise Failure(explain(error)) from None
    with connect(url, session) as (client, status):
        if status is not None:
            check_same_settings(status, settings)
        elif "sample_period" not in settings:
            raise Failure(f"there is no session '{session}' yet; give --sample-period, the seconds between its samples")
        elif u is None and "oscillations" not in settings:
            raise Failure("give --u, or --oscillations to watch y alone")
        else:
            client.create(
                session, Config.model_validate(({"loads": [*loads], "method": "auto"} if loads else {}) | settings)
            )
        client.bind(session, **dict(wanted))
    *others, last = (f"{role} = {name}" for role, name in wanted.signals.items())
    bound = f"{', '.join(others)} and {last}" if others else last
    say(f"Bound '{session}' to {bound}. Follow it with: lagwatch watch {session}")


def _by_name(flag: str, given: list[str] | None) -> dict[str, str]:
    """Read NAME=TEXT. A name alone stands for both."""
    found = {name: text or name for name, _, text in (each.partition("=") for each in given or ())}
    if len(found) < len(given or ()):
        raise Failure(f"{flag} has one name twice before the =; give each once")
    return found


def unbind(session: SessionArgument, url: UrlOption = None) -> None:
    """Let a session take paired samples again."""
    from .remote import connect

    with connect(url, session) as (client, status):
        if status is None:
            raise Failure(f"there is no session '{session}'")
        client.unbind(session)
    say(f"'{session}' is bound to no signals.")


def reading(
    signal: Annotated[str, typer.Argument(metavar="SIGNAL", help="The signal's name.")],
    value: Annotated[float, typer.Argument(metavar="VALUE", help="Its value; nan is a known gap.")],
    t: Annotated[float | None, typer.Option("--t", metavar="SECONDS", help="Its stamp. [default: now]")] = None,
    url: UrlOption = None,
) -> None:
    """Send one reading, such as a valve's position after you have moved it by hand."""
    from .remote import reach

    with reach(url) as client:
        try:
            reply = client.send_readings([(signal, time.time() if t is None else t, value)])
        except ValueError as error:
            raise Failure(str(error)) from None
    outcomes = {
        "accepted": "Stored.",
        "duplicates": "It was stored already.",
        "late": "It came after its samples had been made, or its stamp can't be true.",
        "unbound": "No session is bound to that signal.",
    }
    say(next(text for outcome, text in outcomes.items() if reply[outcome]))
