"""Show progress on stderr, once a job has proved to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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
