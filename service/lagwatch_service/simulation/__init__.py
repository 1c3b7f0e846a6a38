"""Simulated plants: `sensor` streams one, `demo` posts that stream, and `plants` serves tests and benchmarks."""

from .sensor import PLANTS, Floats, Plant, Sensor

__all__ = ["PLANTS", "Floats", "Plant", "Sensor"]
