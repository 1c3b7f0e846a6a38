"""The threads in which a worker computes. None can be interrupted, so a stop doesn't wait for them."""

import logging
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

_NAME = "compute"
_THREADS = 16
_IDLE_SECONDS = 0.05  # in which a thread with nothing to do ends


class ComputeThreads(ThreadPoolExecutor):
    """An event loop's default executor, which the loop doesn't wait for when it closes."""

    def __init__(self) -> None:
        super().__init__(_THREADS, _NAME)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=False, cancel_futures=True)


def exit_if_computing() -> None:
    """End the process now if abandoned work is still running, since Python would wait for it. Call this last."""
    for thread in threading.enumerate():
        if thread.name.startswith(_NAME):
            thread.join(_IDLE_SECONDS)
            if thread.is_alive():
                sys.stdout.flush()
                logging.shutdown()
                os._exit(0)
