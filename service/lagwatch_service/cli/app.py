"""Gather the subcommands, and turn a user's mistake into one line."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .bridge import bridge
from .flags import with_bare_flags_filled
from .identify import identify
from .output import Failure, say, tell
from .send import send
from .serve import serve
from .sessions import sessions
from .signals import bind, reading, signals, unbind
from .simulate import simulate
from .watch import watch


class _OnceEach(TyperCommand):
    """Refuses a flag that takes one value and is given twice. The parser would silently keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for flag in given:
            if given.count(flag) > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                more = "; name further inputs with --load" if flag.name == "u" else ""
                raise Failure(f"{flag.opts[0]} is given {given.count(flag)} times, and takes one value{more}")
        return super().parse_args(ctx, args)


app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for command in (serve, identify, send, watch, sessions, simulate, signals, bind, unbind, bridge):
    app.command(cls=_OnceEach if command in (identify, send) else None)(command)
app.command(context_settings={"ignore_unknown_options": True})(reading)  # so that -1.5 is a value


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"lagwatch {version('lagwatch')}")
        raise typer.Exit


@app.callback()
def _lagwatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """A streaming service that finds a plant's gain, dead time, lags and impulse response. It also reads files."""


def run(arguments: Sequence[str]) -> int:
    """Run one command and return its exit status."""
    command = typer.main.get_command(app)
    try:
        return int(
            command.main(with_bare_flags_filled(arguments) or ["--help"], "lagwatch", standalone_mode=False) or 0
        )
    except typer.TyperException as error:
        return _fail(error.format_message(), error.exit_code)
    except Failure as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("out of memory; split the file, or use a machine with more")
    except OSError as error:
        _drop_unwritten()
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))


def _drop_unwritten() -> None:
    """Keep Python from complaining, as it exits, of output that a full disk won't take."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, status: int = 1) -> int:
    tell(f"error: {message}")
    return status
