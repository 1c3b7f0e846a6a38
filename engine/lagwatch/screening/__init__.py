"""A logger's faults, defined once for every analysis. `marks` finds them in a whole record."""

from .marks import codes, far_values, frozen, held, pegged, residual_spikes, resolution, stretches, tall_spikes

__all__ = [
    "codes",
    "far_values",
    "frozen",
    "held",
    "pegged",
    "residual_spikes",
    "resolution",
    "stretches",
    "tall_spikes",
]
