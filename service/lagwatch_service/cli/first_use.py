"""Load the engine's kernels. The first time, they are compiled: on two cores, with a count of how far that has come."""

import gc
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import event

from lagwatch import warm_up
from lagwatch.runtime.jit import KERNELS

from .progress import progress

_HELPER = "from lagwatch.taps.machine.refresh import compile_kernels; compile_kernels()"
"""It fills the disk cache with the kernels that are needed last, while this process compiles the loop over samples."""


class _Compilation(event.Listener):  # type: ignore[misc]
    def __init__(self, report: Callable[[int], None]) -> None:
        self._report, self._left = report, set(KERNELS)
        self.has_begun = False
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if not self.has_begun:
            self.has_begun, nowhere = True, subprocess.DEVNULL
            with suppress(OSError):
                self.helper = subprocess.Popen([sys.executable, "-P", "-c", _HELPER], stdout=nowhere, stderr=nowhere)

    def on_end(self, compiled: Any) -> None:
        self._left.discard(compiled.data["dispatcher"].py_func)
        self._report(len(KERNELS) - len(self._left))


def load_engine() -> None:
    """Return once no call will wait for the compiler."""
    with progress("Compiling, only this once", len(KERNELS), "functions") as report:
        compilation = _Compilation(report)
        try:
            with event.install_listener("numba:compile", compilation):
                warm_up()
        finally:
            if compilation.helper:
                compilation.helper.kill()
                compilation.helper.wait()
    if compilation.has_begun:
        gc.freeze()  # searching what the compiler has left would take a second, now and again at the exit
