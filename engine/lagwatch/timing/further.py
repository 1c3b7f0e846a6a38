"""Carry a file's setpoint, mode and loads over to the moments at which its u and y become samples."""

import numpy as np

from ..record import LOAD
from .batch import Floats


def at_moments(name: str, t: Floats, values: Floats, moments: Floats, slack: float) -> Floats:
    """A signal at other moments. A load is measured, so it is interpolated; a setpoint or a mode stands until changed.

    Args:
        t: the rising stamps of `values`.
        slack: a stamp this little after a moment counts as being at it.
    """
    if not len(t):
        return np.full(len(moments), np.nan)
    latest = np.searchsorted(t, moments + slack, side="right") - 1
    found = np.where(latest >= 0, values[latest], np.nan)
    if name.startswith(LOAD):
        lies_between = (latest >= 0) & (moments - t[latest] > slack)
        found[lies_between] = np.interp(moments[lies_between], t, values, right=np.nan)
    return found
