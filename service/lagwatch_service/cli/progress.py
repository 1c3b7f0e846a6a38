"""Show progress on stderr, once a job has proved to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from .output import tell

PATIENCE = 1.0
"""Seconds before a bar appears."""

LOG_INTERVAL = 3.0
"""Seconds between lines where stderr is not a terminal."""


@contextmanager
def progress(label: str, total: int, unit: str = "samples") -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of units done so far."""
    on_terminal = sys.stderr.isatty()
    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task(label, total=total)
    due = time.monotonic() + (PATIENCE if on_terminal else LOG_INTERVAL)

    def report(done: int) -> None:
        nonlocal due
        bar.update(task, completed=done)
        if time.monotonic() < due or done == total:
            return
        if on_terminal:
            bar.start()
        else:
            tell(f"{label}: {done:,} of {total:,} {unit}")
            due = time.monotonic() + LOG_INTERVAL

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


def load_engine() -> None:
    """Load the engine's kernels. The first time they are compiled, and then say how far that has come."""
    from numba.core import event

    from lagwatch import warm_up
    from lagwatch.runtime.jit import KERNELS

    left = set(KERNELS)

    class Counter(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            pass

        def on_end(self, compiled: Any) -> None:
            left.discard(compiled.data["dispatcher"].py_func)
            report(len(KERNELS) - len(left))

    with (
        progress("Compiling, only this once", len(KERNELS), "functions") as report,
        event.install_listener("numba:compile", Counter()),
    ):
        warm_up()
