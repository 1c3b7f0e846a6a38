"""`lagwatch bridge`: send what a broker, an OPC UA server or a phasor unit offers to the service."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import SplitResult, urlsplit

import typer

from ..bridges.base import PASSWORD, BridgeError, Request, Sink
from .flags import UrlOption
from .output import Failure, say, tell

_SOURCES = {"mqtt": "mqtt", "mqtts": "mqtt", "opc.tcp": "opcua", "c37118": "c37118.stream"}
_EXAMPLES = "mqtt://host:1883, mqtts://host:8883, opc.tcp://host:4840 or c37118://host:4712?id=241"
_BUFFER = 1_000_000
_LOG_SECONDS, _LAST_SECONDS = 10.0, 5.0

Source = Callable[[Request, Sink], None]


def _file(name: str, text: str) -> Any:
    return typer.Option(name, metavar="FILE", exists=True, dir_okay=False, help=text)


def bridge(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help=f"Such as {_EXAMPLES}.")],
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Topic filters, node ids, or a unit's signals.")
    ] = None,
    url: UrlOption = None,
    only_list: Annotated[bool, typer.Option("--list", help="Show the signals on offer, and send nothing.")] = False,
    seconds: Annotated[float, typer.Option(min=0.1, max=3600, help="MQTT: for how long --list listens.")] = 3,
    buffer: Annotated[int, typer.Option(min=1, metavar="N", help="Readings to hold in an outage.")] = _BUFFER,
    ca: Annotated[Path | None, _file("--ca", "The broker's authority, or the OPC UA server's own certificate.")] = None,
    certificate: Annotated[Path | None, _file("--cert", "The bridge's own certificate.")] = None,
    key: Annotated[Path | None, _file("--key", "Its private key.")] = None,
    client_id: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="MQTT: the session to resume. [default: made from the machine and the command]"
        ),
    ] = None,
    time_key: Annotated[
        str | None, typer.Option(metavar="PATH", help="MQTT: the stamp in JSON. [default: t, time or timestamp]")
    ] = None,
    arrival_time: Annotated[
        bool, typer.Option("--arrival-time", help="MQTT: stamp each message as it arrives, whatever it says.")
    ] = False,
    time_zone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="MQTT: the zone of stamps that name none. [default: this machine's]"),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="STATION/CHANNEL", help="C37.118: the phasor from which angles are counted.")
    ] = None,
) -> None:
    """Send a broker's, an OPC UA server's or a phasor unit's signals to the service, until Ctrl-C.

    A login comes from LAGWATCH_SOURCE_USER and LAGWATCH_SOURCE_PASSWORD.
    """
    from ..client.link import Link
    from ..readers import ReadOptions

    address = _address(source)
    try:
        ReadOptions(time_zone=time_zone)
        destination = str(Link(url, None, 1, 0).url)
    except ValueError as error:
        raise Failure(str(error)) from None
    if (ca or certificate) and address.scheme not in ("mqtts", "opc.tcp"):
        raise Failure(
            f"{address.scheme}:// is not encrypted, so --ca and --cert would do nothing; for MQTT, use mqtts://"
        )
    request = Request(
        *(address, names or (), only_list, destination, ca, certificate, key),
        *(client_id, time_key, time_zone, reference, arrival_time),
    )
    try:
        if only_list:
            _list(_source(address), request, seconds)
        else:
            _forward(_source(address), request, buffer)
    except BridgeError as error:
        raise Failure(str(error)) from None


def _address(source: str) -> SplitResult:
    """No message repeats the address, since it may hold a secret."""
    with suppress(ValueError):
        address = urlsplit(source)
        if address.password is not None:
            raise Failure(f"other users can see a command's words; take the password out, and set {PASSWORD}")
        if address.scheme in _SOURCES and address.hostname and address.hostname.encode("idna") and address.port != 0:
            return address
    raise Failure(f"SOURCE must look like {_EXAMPLES}")


def _source(address: SplitResult) -> Source:
    try:
        run: Source = import_module(f"..bridges.{_SOURCES[address.scheme]}", __package__).run
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("asyncua"):
            raise
        raise Failure("OPC UA needs an extra; install it with: pip install 'lagwatch[opcua]'") from None
    return run


def _in_thread(work: Callable[[], None]) -> Future[None]:
    """A daemon, so that a peer which never answers can't keep the process from ending."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            work()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _list(source: Source, request: Request, seconds: float) -> None:
    from ..bridges.listing import Listing

    listing = Listing(tell)
    running = _in_thread(lambda: source(request, listing))
    if request.address.scheme.startswith("mqtt"):  # a broker has no list, so listen for a while
        wait([running], seconds)
        request.stop.set()
    running.result()
    for name, value in sorted(listing.latest.items()):
        say(f"{name} = {'missing' if value is None else f'{value:.7g}'}")
    if not listing.latest:
        tell("No signal was heard." + (" Listen longer with --seconds." if request.stop.is_set() else ""))


def _forward(source: Source, request: Request, buffer: int) -> None:
    from ..bridges.forwarder import Forwarder
    from ..client import Client

    with Client(request.destination, timeout=30, retry_for=0) as client, _stopped_by_signals(request.stop):
        forwarder = Forwarder(client, buffer, _remark)
        receiving, sending = _in_thread(lambda: source(request, forwarder)), _in_thread(forwarder.run)
        shown, due = "", time.monotonic() + 1
        while not request.stop.is_set() and not wait([receiving, sending], 0.25, FIRST_COMPLETED).done:
            if sys.stderr.isatty():
                print(f"\r\x1b[K{forwarder.summary()}", end="", file=sys.stderr, flush=True)
            elif time.monotonic() >= due and forwarder.summary() != shown:
                tell(shown := forwarder.summary())
                due = time.monotonic() + _LOG_SECONDS
        request.stop.set()
        wait([receiving], _LAST_SECONDS)
        forwarder.close()
        wait([sending], _LAST_SECONDS)
        for work in (receiving, sending):
            if work.done():
                work.result()
        _remark(f"Stopped: {forwarder.summary()}" + ("; those were not sent." if forwarder.waiting else "."))


def _remark(text: str) -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr)
    tell(text)


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
