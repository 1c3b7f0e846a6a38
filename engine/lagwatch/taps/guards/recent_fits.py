"""What a refresh hands to the checks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ...config import Config
from ...runtime.fields import Floats, Scalars, State
from ..core.least_squares import LeastSquares
from ..intake import recent
from .coarse_fits import CoarseFit, SlopeFit, best_slope_fit, coarse_fits_of
from .law import LawAtScale, law_at


class RecentFits:
    """What the rings say at one moment. Each part is worked out when it is first asked for."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._laws: list[LawAtScale | None] = []

    @cached_property
    def scales(self) -> list[recent.Scale]:
        """The rings' blocks."""
        return recent.scales(self._state)

    def at(self, size: int) -> recent.Scale | None:
        """The blocks of one size."""
        return next((scale for scale in self.scales if scale.size == size), None)

    @cached_property
    def coarse_fits(self) -> list[CoarseFit]:
        """The short fits that see y respond."""
        return coarse_fits_of(self.scales)

    @cached_property
    def slope_fit(self) -> SlopeFit | None:
        """A fit with one slow pole, where u explains y's changes."""
        return best_slope_fit(self.scales)

    @property
    def integration_slope(self) -> float | None:
        """y's slope for one unit of u, if the plant integrates."""
        return self.slope_fit.integration_slope if self.slope_fit else None

    def laws(self) -> Iterator[LawAtScale]:
        """How u follows y at each scale, the finest first. A check that stops early spares the coarser fits."""
        for index, scale in enumerate(self.scales):
            if index == len(self._laws):
                self._laws.append(law_at(scale))
            if law := self._laws[index]:
                yield law

    @property
    def y_fixes_u(self) -> bool:
        """Whether it does so at the finest scale."""
        return any(law.is_tight for law in islice(self.laws(), 1))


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
    variables: Scalars
    best: Floats
    plain: LeastSquares
    white: LeastSquares
    used: LeastSquares
    candidate: bool
    recent_fits: RecentFits

    @property
    def block(self) -> int:
        """The samples that one lag spans."""
        return int(self.variables["block_size"])

    @cached_property
    def window(self) -> tuple[Floats, Floats]:
        """The chosen window's taps and Cholesky factor."""
        return self.used.window(self.variables["d"], self.variables["m"])

    @property
    def peak(self) -> float:
        """The value of the window's step response that is furthest from zero."""
        return step_peak(self.window[0])

    @property
    def unevenness(self) -> float:
        """How many times larger the taps' variance is than with a white input of the same power."""
        moments = self.plain.moments
        return self.plain.level * self.plain.inverse_trace / moments.lags * moments.spare / moments.rows


def step_peak(taps: Floats) -> float:
    """The step response's value that is furthest from zero."""
    steps = np.cumsum(taps)
    return float(steps[np.abs(steps).argmax()])


def quadratic_spread(product: Floats) -> tuple[float, float]:
    """The mean and standard deviation of x'Ax for a Gaussian x of covariance C, given the product AC."""
    size = float(np.abs(product).max())
    if size == 0:
        return 0.0, 0.0
    product = product / size
    return size * float(np.trace(product)), size * math.sqrt(2 * max(0.0, float(np.sum(product * product.T))))
