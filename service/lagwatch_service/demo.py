"""Another import path for `simulation.demo`, kept for programs that use it."""

from .simulation.demo import CONFIG, run_demo

__all__ = ["CONFIG", "run_demo"]
