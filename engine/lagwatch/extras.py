"""Libraries that only some users need, and that aren't installed with Lagwatch."""

from importlib import import_module
from typing import Any


def control_library() -> Any:
    """python-control.

    Raises:
        ImportError: with the command that installs it.
    """
    try:
        return import_module("control")
    except ImportError as error:
        raise ImportError("to_control needs python-control; install it with: pip install control") from error
