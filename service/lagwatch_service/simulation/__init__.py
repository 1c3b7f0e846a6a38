"""Simulated plants: `sensor` streams one, which `demo` posts. `plants` and `loops` serve tests and benchmarks."""

from .sensor import PLANTS, Floats, Plant, Sensor

__all__ = ["PLANTS", "Floats", "Plant", "Sensor"]
