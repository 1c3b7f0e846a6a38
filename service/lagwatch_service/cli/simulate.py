"""`lagwatch simulate`: samples of a known plant, to try things on."""

import math
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TextIO

import typer

from .flags import UrlOption
from .output import Failure, say, tell
from .wording import answer, count

if TYPE_CHECKING:
    from ..simulation import Floats, Sensor

Pieces = Iterable[tuple["Floats", "Floats"]]
_PIECE = 5000


def simulate(
    plant: Annotated[
        Literal["system2", "grid", "heater"],
        typer.Option(help="The paper's System II, a grid with modes at 0.3 Hz and 0.7 Hz, or a heater's step test."),
    ] = "system2",
    samples: Annotated[
        int | None,
        typer.Option("--samples", "-n", min=1, metavar="N", help="[default: 2000; grid: 36000; heater: 900]"),
    ] = None,
    snr: Annotated[
        float | None,
        typer.Option("--snr", metavar="DB", help="The output's signal over noise. [default: 20; grid: 10; heater: 30]"),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same samples.")] = 0,
    rate: Annotated[
        float | None, typer.Option("--rate", metavar="N", help="Samples a second. [default: all at once]")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the CSV here. [default: stdout]")
    ] = None,
    session: Annotated[
        str | None, typer.Option("--session", metavar="ID", help="Post to this session, creating it if need be.")
    ] = None,
    url: UrlOption = None,
) -> None:
    """Simulate a plant, as CSV or into a session."""
    from ..simulation import PLANTS, Sensor

    if snr is not None and not snr >= -100:
        raise Failure(f"--snr takes decibels from -100, or inf for no noise, not {snr}")
    if rate is not None and not 1e-3 <= rate < math.inf:
        raise Failure(f"--rate takes samples a second from 0.001, not {rate}")
    if session is not None and output is not None:
        raise Failure("give --session or --output, not both")
    if session is None and url is not None:
        raise Failure("--url needs --session, the id to post to")
    chosen = PLANTS[plant]
    total, period = samples or chosen.samples, chosen.settings.get("sample_period")
    pieces = _paced(Sensor(chosen, seed, snr), total, rate)
    if session is not None:
        _post(pieces, url, session, chosen.settings)
    elif output is None or str(output) == "-":
        _write_csv(pieces, sys.stdout, period)
    else:
        with output.open("w", encoding="ascii") as stream:
            _write_csv(pieces, stream, period)
        tell(f"Wrote {count(total, 'sample')} to {output}")


def _paced(sensor: "Sensor", total: int, rate: float | None) -> Pieces:
    size = _PIECE if rate is None else min(math.ceil(rate / 10), _PIECE)
    began = time.monotonic()
    for done in range(0, total, size):
        if rate is not None:
            time.sleep(max(0, began + done / rate - time.monotonic()))
        yield sensor.read(min(size, total - done))


def _write_csv(pieces: Pieces, stream: TextIO, period: float | None) -> None:
    stream.write("u,y\n" if period is None else "t,u,y\n")
    done = 0
    for u, y in pieces:
        for row, (step, value) in enumerate(zip(u.tolist(), y.tolist(), strict=True), done):
            stream.write(("" if period is None else f"{row * period:.6f},") + f"{step:.0f},{value!r}\n")
        stream.flush()
        done += len(u)


def _post(pieces: Pieces, url: str | None, session: str, settings: dict[str, Any]) -> None:
    from .remote import connect
    from .upload import model_of

    with connect(url, session) as (client, before):
        if before is None:
            client.create(session, settings)
        elif before.samples:
            tell(f"Adding to the {count(before.samples, 'sample')} that session '{session}' has.")
        sender = client.sender(session, max_delay=0)
        for u, y in pieces:
            sender.add(u, y)
        status = client.status(session)
        for line in answer(session, status, model_of(client, status)):
            say(line)
