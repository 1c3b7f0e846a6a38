"""The `lagwatch` command. Each subcommand imports its heavy libraries only when it runs."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

INTERRUPTED = 130
_YOUNG_OBJECTS = 100_000
"""The imports make several times this many objects, which last. By default the collector would run after each 700."""


def spare_start_and_exit() -> None:
    """Cut the time that this process spends on loading its libraries, and on ending. Call it before NumPy loads."""
    # Lagwatch keeps BLAS to one thread, so any others would only be started, and spin.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # the last collections would walk all of Numba and SciPy


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # the caller closed it
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if arguments is None:  # the process is the command's own
        spare_start_and_exit()
    try:
        from .app import run  # here, so that Ctrl-C is quiet during the imports too

        sys.exit(run(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
