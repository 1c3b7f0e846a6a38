"""The errors of a fit, as white noise plus a wander that forgets exponentially: ARMA(1, 1), exact across gaps.

Taking from each error what the wander keeps of the one before leaves a series whose covariance is tridiagonal. Its
Cholesky factor whitens that series, using the past alone, which is what keeps a fit under feedback unbiased.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dtbtrs

from .blocks import Blocks
from .plant import Floats


class NoiseModel:
    """Noise whose white part has variance 1 in a full block.

    Args:
        memory: The wander's time constant, in blocks.
        pace: The variance that the wander gains in one block.
    """

    def __init__(self, blocks: Blocks, memory: float, pace: float) -> None:
        self.memory, self.pace = memory, pace
        white, wander = blocks.white, pace / -np.expm1(-2 / memory)
        apart = np.where(np.diff(blocks.run_of), np.inf, np.diff(blocks.place))  # runs know nothing of one another
        self._kept = kept = np.exp(-apart / memory)
        diagonal = white + wander
        diagonal[1:] += kept**2 * (white[:-1] - wander)
        variances, below, _ = dpttrf(diagonal, -kept * white[:-1])
        self._band = np.ones((2, len(white)), order="F")
        self._band[1, :-1] = below
        self._scale = np.sqrt(variances)
        self.power = float(np.sum(white + wander))
        """The sum of the rows' variances."""
        self.spread = float(np.exp(np.mean(np.log(self._scale))))
        """The geometric mean of the innovations' standard deviations: the likelihood's determinant."""

    def on(self, blocks: Blocks) -> "NoiseModel":
        """The same noise over other rows."""
        return NoiseModel(blocks, self.memory, self.pace)

    def whiten(self, columns: Floats) -> Floats:
        """Whiten each row of an array, each being a series over the blocks' rows."""
        changes = columns.copy()
        changes[:, 1:] -= self._kept * columns[:, :-1]
        return np.asarray(dtbtrs(self._band, changes.T, uplo="L", diag="U", overwrite_b=True)[0].T / self._scale)

    def colour(self, columns: Floats) -> Floats:
        """Rows whose inner products are those of `columns` under the noise's covariance: `whiten`, inverted and
        transposed."""
        band = np.ones_like(self._band)
        band[1, :-1] = -self._kept
        summed = dtbtrs(band, columns.T, uplo="L", trans="T", diag="U")[0].T
        summed[:, :-1] += self._band[1, :-1] * summed[:, 1:]
        return np.asarray(summed * self._scale)
