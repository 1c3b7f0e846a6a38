"""A logger's faults, defined once for every analysis.

`sentinels` says which values stand for no measurement. `marks` finds those, spikes and frozen stretches in a whole
record. The taps can't look ahead, so their intake holds a suspect sample until a few more have come.
"""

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
