"""The settings in the form that compiled code reads: one record of numbers."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..config import SPARE_ROWS, Config

RUNNING, STEADY, ZERO = range(3)
"""The values of the setting `start`."""


def longest_refresh_gap(config: Config) -> int:
    """The most rows between refreshes, which bounds both the age of a warning and the samples that a restore replays.

    A refresh costs O(M^3) and a row O(M^2), so above 128 lags the gap grows with M to keep their ratio.
    """
    return max(1024, 8 * config.max_length)


def _rows_for(effective: int, config: Config) -> int:
    """The fewest rows whose effective number, less one for the offset, reaches `effective`."""
    effective += config.offset
    if config.forgetting == 1:
        return effective
    share = effective / config.memory
    return max(effective, math.ceil((math.log1p(-share) - math.log1p(share)) / math.log(config.forgetting)))


@cache
def _record_type(*fields: tuple[str, bool]) -> np.dtype[Any]:
    """The type of a record of (name, is a float). All states share one, which takes less memory and time."""
    return np.dtype([(name, "f8" if is_float else "i8") for name, is_float in fields])


def as_record(values: dict[str, float]) -> NDArray[Any]:
    """An array of one record with these values, as 64-bit integers and floats."""
    kind = _record_type(*((name, isinstance(value, float)) for name, value in values.items()))
    return np.array([tuple(values.values())], kind)


def compiled_settings(config: Config) -> NDArray[Any]:
    """The record `c`. Its fields have the meanings that `Config` gives, unless they say otherwise here."""
    as_given = ("offset", "epsilon", "alpha", "beta", "forgetting")
    values: dict[str, float] = {name: getattr(config, name) for name in as_given}
    values["u_min"], values["u_max"] = config.u_range or (-math.inf, math.inf)
    values["y_min"], values["y_max"] = config.y_range or (-math.inf, math.inf)
    values |= {
        "unit": config.least_block,
        "lags": config.max_length,
        "noise_reach": config.noise_reach,
        "start": ("running", "steady", "zero").index(config.start),
        "sharp": config.bound == "sharp",
        "stops": config.after_converged == "stop",
        "watches": config.on_change != "off",
        "rows_to_estimate": _rows_for(config.max_length + SPARE_ROWS, config),
        "rows_to_stop": _rows_for(config.rows_to_stop, config),
        # Under forgetting the ridge decays too, and only a refresh restores it.
        "refresh_cap": int(min(longest_refresh_gap(config), config.memory)),
        # Samples that make no row fill the journal too, so it has a limit of its own.
        "journal_cap": 2 * longest_refresh_gap(config),
    }
    return as_record(values)
