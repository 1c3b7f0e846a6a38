"""`lagwatch simulate`: samples of a known plant, to try things on."""

import math
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TextIO

import typer

from .flags import UrlOption
from .output import Failure, say, tell
from .wording import answer, count

if TYPE_CHECKING:
    from ..simulation import Floats, Sensor
    from ..simulation.phasor_unit import Read

Pieces = Iterable[tuple["Floats", "Floats"]]
_PIECE = 5000
_OBEYED = 8  # samples between two looks at the advice
_AMBIENT: tuple[int, dict[str, Any]] = 36_000, {"sample_period": 1 / 30, "oscillations": {}}


def simulate(
    plant: Annotated[
        Literal["system2", "grid", "heater", "ambient"],
        typer.Option(help="The paper's System II, a probed grid, a heater's step test, or a grid with no probe."),
    ] = "system2",
    samples: Annotated[
        int | None,
        typer.Option("--samples", "-n", min=1, metavar="N", help="[default: 2000; grids: 36000; heater: 900]"),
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
    trouble: Annotated[
        Literal["none", "forced", "damping"],
        typer.Option(help="What befalls the ambient grid after ten minutes: a forced tone, or a loss of damping."),
    ] = "none",
    pmu: Annotated[
        str | None, typer.Option("--pmu", metavar="[HOST:]PORT", help="Serve as a phasor unit there, until Ctrl-C.")
    ] = None,
    probe: Annotated[
        bool,
        typer.Option("--probe", help="Move the heater's input as the session's guided test asks, until it is done."),
    ] = False,
) -> None:
    """Simulate a plant, as CSV, into a session, or as a phasor unit."""
    from ..simulation import PLANTS, Sensor

    if snr is not None and not snr >= -100:
        raise Failure(f"--snr takes decibels from -100, or inf for no noise, not {snr}")
    if rate is not None and not 1e-3 <= rate < math.inf:
        raise Failure(f"--rate takes samples a second from 0.001, not {rate}")
    if session is not None and output is not None:
        raise Failure("give --session or --output, not both")
    if session is None and url is not None:
        raise Failure("--url needs --session, the id to post to")
    if trouble != "none" and plant != "ambient":
        raise Failure("--trouble needs --plant ambient")
    if pmu is not None and (session or output or samples):
        raise Failure("--pmu serves until Ctrl-C; leave out --session, --output and --samples")
    if probe and (session is None or plant != "heater"):
        raise Failure("--probe needs --plant heater, and --session, the id of the session that guides the test")
    if probe and session is not None:
        return _obey(Sensor(PLANTS[plant], seed, snr), url, session, samples, rate)

    def begin() -> "Read":
        if plant != "ambient":
            return Sensor(PLANTS[plant], seed, snr).read
        from ..simulation.grids import TroubledGrid  # SciPy's filters take a while to import

        return TroubledGrid(seed, trouble).read

    if pmu is not None:
        return _serve_as_unit(pmu, begin, rate, is_frequency=plant == "ambient")
    usual, settings = _AMBIENT if plant == "ambient" else (PLANTS[plant].samples, PLANTS[plant].settings)
    total, period = samples or usual, settings.get("sample_period")
    pieces = _paced(begin(), total, rate)
    if session is not None:
        _post(pieces, url, session, settings | ({"method": "auto"} if plant == "heater" else {}))
    elif output is None or str(output) == "-":
        _write_csv(pieces, sys.stdout, period)
    else:
        with output.open("w", encoding="ascii") as stream:
            _write_csv(pieces, stream, period)
        tell(f"Wrote {count(total, 'sample')} to {output}")


def _serve_as_unit(place: str, begin: Callable[[], "Read"], rate: float | None, is_frequency: bool) -> None:
    from ..simulation.phasor_unit import FRAMES_A_SECOND, IDCODE, PhasorUnit

    host, _, port = place.rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) <= 5 and int(port) <= 0xFFFF):
        raise Failure(f"--pmu takes a port, such as 4712, not {place!r}")
    address = host or "127.0.0.1", int(port)
    begin()  # so that the first connection doesn't wait for the imports
    with PhasorUnit(address, begin, rate or FRAMES_A_SECOND, is_frequency=is_frequency) as unit:
        source = f"c37118://{address[0]}:{unit.server_address[1]}?id={IDCODE}"
        tell(f"Serving {FRAMES_A_SECOND} frames for each simulated second. Try: lagwatch bridge '{source}' --list")
        unit.serve_forever()


def _paced(read: "Read", total: int, rate: float | None) -> Pieces:
    size = _PIECE if rate is None else min(math.ceil(rate / 10), _PIECE)
    began = time.monotonic()
    for done in range(0, total, size):
        if rate is not None:
            time.sleep(max(0, began + done / rate - time.monotonic()))
        yield read(min(size, total - done))


def _write_csv(pieces: Pieces, stream: TextIO, period: float | None) -> None:
    done = 0
    for u, y in pieces:
        has_u = not math.isnan(u[0])
        if not done:
            stream.write("t," * (period is not None) + "u," * has_u + "y\n")
        for row, (step, value) in enumerate(zip(u.tolist(), y.tolist(), strict=True), done):
            stream.write(("" if period is None else f"{row * period:.6f},") + f"{step:.0f}," * has_u + f"{value!r}\n")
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
        for line in answer(session, status, model_of(client, status), status.process):
            say(line)


def _obey(sensor: "Sensor", url: str | None, session: str, most: int | None, rate: float | None) -> None:
    from ..simulation.sensor import GUIDED_HEATER
    from .remote import connect

    with connect(url, session) as (client, before):
        status = before or client.create(session, GUIDED_HEATER)
        if status.config.probe is None:
            raise Failure(f"session '{session}' has no setting probe; give a new id, or reset it with that setting")
        move, sent = status.next_move, 0
        sender = client.sender(session, max_delay=0)
        while not (move and move.done) and sent < (most or math.inf):
            size = _OBEYED if most is None else min(_OBEYED, most - sent)
            reply = sender.add(*sensor.obey(move, size))
            status, sent = reply.status if reply else client.status(session), sent + size
            if status.next_move != move and (move := status.next_move):
                say(f"sample {status.samples:>6,}  u = {move.u:g}{', and the test is done' if move.done else ''}")
            time.sleep(size / rate if rate else 0)
        say(f"{session}: {status.summary}")
