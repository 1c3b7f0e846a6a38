"""What the process model reports. Times are in the result's `unit`."""

from typing import Literal

from ..frozen import Result, StatusWarning


class Resonance(Result):
    """How a plant rings."""

    frequency: float
    """The frequency at which it rings, in cycles for one `unit` of time."""
    damping_ratio: float


class Tuning(Result):
    """Settings for u = kp (e + integral of e / ti + td de/dt), with e = setpoint - y."""

    kp: float
    """It has the sign of the plant's gain."""
    ti: float
    td: float
    closed_loop_time: float
    """The time constant that the loop is asked for."""
    max_sensitivity: float
    """The most that the loop amplifies a disturbance. Under 1.6 is robust, and over 2 is fragile."""
    proportional_band: float
    """100 / |kp|, in percent where u and y are both in percent of their spans."""
    ki: float
    """kp / ti, for the parallel form u = kp e + ki integral of e + kd de/dt."""
    kd: float
    """kp td."""


class Process(Result):
    """The plant `numerator(s) / denominator(s) * exp(-s * dead_time)`, with u held between samples.

    Rely on it only if it is `trusted`. Where nothing could be fitted, the gain and the fit are 0.
    """

    gain: float
    """The final change of y for one unit of u. For an integrating plant, y's slope for one unit of u."""
    gain_std: float
    dead_time: float
    dead_time_std: float
    time_constants: list[float]
    """The lags, longest first. A plant that rings has none."""
    integrating: bool
    lead: float
    """The time constant of the numerator. A negative one is an inverse response."""
    resonance: Resonance | None
    unit: Literal["s", "samples"]
    numerator: list[float]
    """From the highest power of s, as SciPy and python-control take it."""
    denominator: list[float]
    fit: float
    """The share of y's variance that a free-running simulation explains."""
    trusted: bool
    warnings: list[StatusWarning]
    """A blocking one withholds `trusted`, and says what test to run. They come first."""
    tuning: Tuning | None
    """Null unless `trusted`."""
    summary: str
    """The answer in one sentence, or why there is none."""


class Overlay(Result):
    """The record and the model's free-running response, thinned for a plot. Null is a missing value."""

    sample: list[int]
    u: list[float | None]
    y: list[float | None]
    response: list[float | None]
    gaps: list[tuple[int, int]]
    """The first and last sample of the longest stretches in which a signal is missing."""
    set_aside: list[tuple[int, int]]
    """Likewise for sentinels, spikes and frozen stretches."""


class LoopResponse(Result):
    """How y moves under one tuning, after a unit step of the setpoint and after a unit step of load at the input."""

    tuning: Tuning
    time: list[float]
    setpoint: list[float]
    load: list[float]


class ProcessPlot(Result):
    """A process model, with all that is needed to draw it."""

    process: Process
    overlay: Overlay
    responses: list[LoopResponse]
    """From calm to brisk, with `process.tuning` among them. Empty unless the model is trusted."""
