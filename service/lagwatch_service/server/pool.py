"""Keep several worker processes running on one socket."""

import logging
import multiprocessing
import os
import socket
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from ..settings import Settings, StartupError
from ..store.address import Address
from . import logs
from .interrupts import Stop
from .threads import exit_if_computing

log = logging.getLogger("lagwatch.server")

_STOP_SECONDS = 6.7  # a worker ends within 6 s by itself, unless it hangs


@dataclass
class _Child:
    process: BaseProcess
    pipe: Connection
    """The child writes to it once, when it is ready. It stops when our end closes, however that comes about."""
    ready: bool = False


def _work(settings: Settings, address: Address, listener: socket.socket, pipe: Connection) -> None:
    with Stop() as stop:
        logs.configure(settings)
        from . import worker

        def stopping() -> bool:
            try:
                return stop.requested() or pipe.poll()
            except OSError:
                return True

        worker.serve(settings, address, listener, lambda: None if stopping() else pipe.send(True), stopping)
        exit_if_computing()


def serve(
    settings: Settings, address: Address, listener: socket.socket, ready: Callable[[], None], stop: Callable[[], bool]
) -> None:
    """Like `worker.serve`, with `settings.workers` processes, each replaced if it dies."""
    context = multiprocessing.get_context("spawn")

    def spawn() -> _Child:
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(settings, address, listener, theirs), name="lagwatch-worker")
        process.start()
        theirs.close()
        return _Child(process, ours)

    with tempfile.TemporaryDirectory(prefix="lagwatch-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        children = [] if stop() else [spawn() for _ in range(settings.workers)]
        try:
            _watch(children, spawn, ready, stop)
        finally:
            listener.close()
            _end(children)


def _watch(
    children: list[_Child], spawn: Callable[[], _Child], ready: Callable[[], None], stop: Callable[[], bool]
) -> None:
    from prometheus_client.multiprocess import mark_process_dead

    announced = False
    while not stop():
        readable = wait([child.pipe for child in children], 0.1)
        for index, child in enumerate(children):
            if child.pipe not in readable or stop():
                continue
            try:
                child.ready = child.pipe.recv()
                log.info("a worker is ready", extra={"worker": child.process.pid})
            except (EOFError, OSError):
                _end([child])
                code = child.process.exitcode or 0
                if not child.ready and code > 0:
                    if not announced:
                        raise StartupError("a worker failed to start; the lines above say why") from None
                    time.sleep(1)
                log.error("a worker died; starting another", extra={"worker": child.process.pid, "exit_code": code})
                mark_process_dead(child.process.pid)
                children[index] = spawn()
        if not announced and all(child.ready for child in children):
            announced = True
            ready()


def _end(children: list[_Child]) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        child.pipe.close()
    for child in children:
        child.process.join(max(deadline - time.monotonic(), 0))
        child.process.kill()
        child.process.join()
