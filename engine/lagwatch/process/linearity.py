"""Tell whether one gain holds throughout a record: at each level of u, in each direction, and from first to last."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from .blocks import Record, block_means
from .forms import Fit, regress
from .noise import Noise
from .plant import Floats
from .uncertainty import covariance, sensitivities

_SIGMAS = 4.5
"""A departure counts from this many standard errors. Several are tried on each record."""
_LEAST_LEFT = 0.06  # of u's range, between the two limits


@dataclass(frozen=True, slots=True)
class Departures:
    """By what share the gain differs between two parts of the record. 0 where the data don't show that it does."""

    level: float
    direction: float
    time: float


def departures(fit: Fit, noise: Noise) -> Departures:
    """Give part of the input a gain of its own, and see whether the fit takes it."""
    drive, base = fit.blocks.record.drive, sensitivities(fit)
    moves = np.diff(drive, prepend=0.0)

    def extra_gain(part: Floats) -> float:
        column = _response(fit, part - part[0])
        own = column - regress(base, column) @ base
        # A part that the other columns can mimic, such as the only step, says nothing.
        if own @ own <= 1e-3 * np.var(fit.driven) * len(own):
            return 0.0
        table = np.vstack([column, base])
        weight = regress(noise.whiten(table), noise.whiten(fit.residual[None])[0])[0]
        if weight**2 < _SIGMAS**2 * covariance(table, fit.residual, noise, whitened=True)[0, 0]:
            return 0.0
        # The noise model stresses quick changes. The departure must show in the free-running error too.
        plain = float(own @ fit.residual / (own @ own))
        return min(abs(float(weight)), abs(plain)) if weight * plain > 0 else 0.0

    low, middle, high = drive.min() + np.ptp(drive) * np.array([0.25, 0.5, 0.75])
    by_level = [np.maximum(drive, middle), drive - np.clip(drive, low, high)]
    by_time = [np.cumsum(moves * (np.arange(len(moves)) >= share * len(moves))) for share in (0.25, 0.5, 0.75)]
    # Slack in a valve takes a fixed amount from each reversal.
    direction = np.sign(moves[np.maximum.accumulate(np.where(moves != 0, np.arange(len(moves)), 0))])
    slack = extra_gain(direction * drive.std())
    return Departures(max(map(extra_gain, by_level)), slack, max(map(extra_gain, by_time)))


def clipped(fit: Fit) -> tuple[Record, float, float]:
    """The record with u cut off at the limits that fit best, as by an actuator that saturates; and those limits."""
    record = fit.blocks.record
    rest = record.rest
    limits = [float(record.drive.min()), float(record.drive.max())]
    ends, least = limits.copy(), _LEAST_LEFT * (limits[1] - limits[0])

    def error(limit: float, end: int) -> float:
        low, high = (limit, limits[1]) if end == 0 else (limits[0], limit)
        table = np.vstack([_response(fit, np.clip(record.drive, low, high) - np.clip(0, low, high)), fit.background])
        return float(np.sum((fit.blocks.y - regress(table, fit.blocks.y) @ table) ** 2))

    for end in (0, 1) * 3:
        bounds = (ends[0], limits[1] - least) if end == 0 else (limits[0] + least, ends[1])
        limits[end] = minimize_scalar(error, bounds=bounds, args=(end,), options={"xatol": least / 50}).x
    low, high = float(rest + limits[0]), float(rest + limits[1])
    before = None if record.u_before is None else min(max(record.u_before, low), high)
    return replace(record, u=np.clip(record.u, low, high), u_before=before), low, high


def _response(fit: Fit, drive: Floats) -> Floats:
    blocks = fit.blocks
    plant = replace(fit.plant, dead_time=fit.plant.dead_time - blocks.centre)
    return plant.respond(block_means(drive, blocks.size)[0])[blocks.rows]
