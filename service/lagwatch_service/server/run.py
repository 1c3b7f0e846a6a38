"""Start a whole instance: the socket, the store if it is embedded, the workers and the demo."""

import errno
import ipaddress
import logging
import os
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress

from platformdirs import user_data_path

import lagwatch

from ..settings import Settings, StartupError
from ..store.address import Address
from ..store.embedded import EmbeddedStore
from . import logs
from .interrupts import Stop
from .threads import exit_if_computing

log = logging.getLogger("lagwatch.server")

_BACKLOG = 2048
_SLOW_START_SECONDS = 6
_OPEN_FILES = 65_536


def run(settings: Settings, say: Callable[[str], None]) -> None:
    """Serve until a signal comes. `say` shows the user a line.

    Raises:
        StartupError: for a port in use, a locked data folder and the like.
    """
    logs.configure(settings)
    _allow_many_connections()
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port))
        if settings.redis_url:
            address = Address.parse(settings.redis_url)
            place = f"the store at {address}"
        else:
            folder = settings.data_dir or user_data_path("lagwatch", appauthor=False)
            store = stack.enter_context(EmbeddedStore(folder, settings.fsync))
            address, place = store.address, str(store.folder)
        url, demo_over = _url(listener), threading.Event()
        stop = stack.enter_context(Stop())
        slow = threading.Timer(_SLOW_START_SECONDS, say, ["Compiling the engine; later starts are quicker."])
        slow.start()
        stack.callback(slow.cancel)
        stack.callback(demo_over.set)

        def ready() -> None:
            log.debug("ready", extra={"url": url, "workers": settings.workers})
            say(f"Lagwatch is ready. Dashboard: {url}/")
            say(f"Sessions are kept in {place}. Press Ctrl+C to stop.")
            if settings.demo:
                from ..simulation.demo import run_demo

                threading.Thread(target=run_demo, args=(url, settings.token, demo_over), daemon=True).start()

        def stopping() -> bool:
            if stop.requested():
                demo_over.set()
            return stop.requested()

        stop.at_once = True
        lagwatch.warm_up()  # compile once, so that further workers only load
        stop.at_once = False
        slow.cancel()
        if settings.workers == 1:
            os.environ.pop("PROMETHEUS_MULTIPROC_DIR", None)
            from .worker import serve
        else:
            from .pool import serve
        serve(settings, address, listener, ready, stopping)
    exit_if_computing()


def _listen(host: str, port: int) -> socket.socket:
    try:
        # Of the addresses that a name has, prefer IPv4, which every client can reach.
        family, _, _, _, address = min(socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM))
        both = address[0] == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise StartupError(f"port {port} is in use; stop what listens there, or choose another --port") from None
        raise StartupError(f"can't listen on {host}:{port} ({error}); change --host or --port") from None


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = "127.0.0.1"
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _allow_many_connections() -> None:
    """Raise the soft limit on open files, which is often below the number of subscribers allowed."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
