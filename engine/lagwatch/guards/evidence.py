"""What a refresh hands to the checks."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..config import Config
from ..core.fit import Fit
from ..runtime.fields import Floats, Record


@dataclass(frozen=True)
class Evidence:
    """The fits of one refresh.

    Attributes:
        variables: the state's record, with the estimate.
        best: the least RSS for each window length.
        plain: all lags on the rows as they came.
        white: all lags on whitened rows; `plain` itself if the noise is white.
        used: whichever of the two the estimate comes from.
        candidate: the run converges here unless a check objects.
    """

    config: Config
    variables: Record
    best: Floats
    plain: Fit
    white: Fit
    used: Fit
    candidate: bool

    @cached_property
    def window(self) -> tuple[Floats, Floats]:
        """The chosen window's taps and Cholesky factor."""
        return self.used.window(self.variables["d"], self.variables["m"])

    @property
    def unevenness(self) -> float:
        """How many times larger the taps' variance is than with a white input of the same power."""
        moments = self.plain.moments
        return self.plain.level * self.plain.inverse_trace / moments.lags * moments.spare / moments.rows


def quadratic_spread(product: Floats) -> tuple[float, float]:
    """The mean and standard deviation of x'Ax for a Gaussian x of covariance C, given the product AC."""
    size = float(np.abs(product).max())
    if size == 0:
        return 0.0, 0.0
    product = product / size
    return size * float(np.trace(product)), size * math.sqrt(2 * max(0.0, float(np.sum(product * product.T))))
