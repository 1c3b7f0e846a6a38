"""`lagwatch send`: post a file to a session."""

from typing import Annotated, Any

import typer

from .flags import FileArgument, SessionArgument, UrlOption, file_flags
from .output import say, tell
from .wording import answer


@file_flags
def send(
    file: FileArgument,
    session: SessionArgument,
    url: UrlOption = None,
    append: Annotated[
        bool, typer.Option("--append", help="Take the file as the samples that come next, whatever the session holds.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the service's reply as JSON.")] = False,
    *,
    reading: dict[str, Any],
    settings: dict[str, Any],
) -> None:
    """Send a file to a session, creating it if need be.

    Sending the same file again adds only what the session lacks.
    """
    from ..files.fitting import check_settings
    from .reading import explained, load
    from .remote import connect
    from .upload import describe, model_of, upload

    check_settings(settings)
    batch = load(file, reading, settings, spare="oscillations" not in settings)
    with connect(url, session) as (client, status), explained(file):
        reply = upload(client, session, status, batch, settings, append)
        if as_json:
            say(reply.model_dump_json())
        else:
            for line in (
                describe(reply),
                *answer(session, reply.status, model_of(client, reply.status), client.process(session)),
            ):
                say(line)
    for note in reply.notes:
        (tell if as_json else say)(f"Note: {note}")
