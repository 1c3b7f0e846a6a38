"""What an engineer is told of a study: the plant in samples, errors that hold all that a loop may meet, and remarks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from . import rounding
from .departures import Curve, Friction, GainChange, Limits, Slack, TwoSlopes, VaryingDelay
from .plant import Plant
from .results import Actuator
from .study import Study, mean_slope
from .uncertainty import slope_of

UNEVEN = 0.15
"""Gains or times that differ by less than this share are not worth a word: no tuning would notice."""
_SLIGHT = 0.02
"""Nor are slack, friction or a limit that take less than this share of u's range."""
_SOAK = 0.02
"""A heat soak is a spread of slow lags, whose share of the gain one lag gets only to within this."""
_UNSEEN = 0.25
"""What is left of a step response when the test ends is taken on trust, with a standard error of this share of it."""


@dataclass(frozen=True)
class Reading:
    """Times are in samples, and the errors of the gain and of the response time are shares."""

    plant: Plant
    gain_error: float
    dead_time_error: float
    time_error: float
    own_gain_error: float
    """Without the gain's change from one level of u to another, and without `rounding_error`."""
    rounding_error: float
    """The part of `gain_error` that a coarse sensor causes."""
    rivals: list[Plant]
    """Other plants that the record allows or showed, and that a tuning must hold."""
    actuator: Actuator | None = None
    gains: tuple[float, float] | None = None
    """The least and the most gain over u's range, where they differ."""
    dead_times: tuple[float, float] | None = None
    """Likewise for the dead time."""
    change: tuple[int, float] | None = None
    """The sample at which the gain changed, counted from 1, and the gain before."""
    least_gain: float | None = None
    """For a test that ends long before y settles, the gain that it has shown by then. `plant` then integrates."""


def read(study: Study) -> Reading:
    """Turn a study's figures into those that are reported."""
    step, plant, errors = 1 / study.blocks.samples, study.plant, study.errors
    gain_error = errors.gain / (abs(plant.gain) + 1e-100)
    time_error = errors.response_time / (max(plant.response_time - max(plant.lead, 0), 0.0) + 4)
    least_gain = None
    if not plant.integrating and not plant.rings:
        seen = float(plant.step_response(np.array([study.span]))[0])
        unseen = _UNSEEN * abs(1 - seen / (plant.gain or 1e-100))
        soak = _SOAK * max(1 - plant.lead / plant.time_constants[0], 0) if plant.lead > 0 else 0.0
        gain_error, time_error = math.hypot(gain_error, unseen, soak), math.hypot(time_error, unseen)
        if plant.lag_time > study.span:  # so little of the lag shows that only the slope is known
            others = tuple(plant.time_constants[1:])
            least_gain, slope = seen, slope_of(plant)
            plant = Plant(plant.dead_time, others, 1, slope, plant.lead if others else 0.0)
            gain_error, time_error = errors.slope / (abs(slope) + 1e-100), 0.0

    other = replace(study.other.plant, gain=study.other.plant.gain * mean_slope(study.blocks, study.other.model))
    # A whitened fit knows the quick response best, and a tuning rests on that.
    rivals = [other.in_units_of(step)] * (study.other.noise is not None and other.gain * plant.gain > 0)
    rounding_error = rounding.gain_error(study.fit)
    reading = Reading(
        plant.in_units_of(step),
        math.hypot(gain_error, rounding_error),
        errors.dead_time / step,
        time_error,
        gain_error,
        rounding_error,
        rivals,
        least_gain=least_gain,
    )
    return _with_departure(reading, study)


def _with_departure(reading: Reading, study: Study) -> Reading:
    departure, plant, samples = study.fit.departure, reading.plant, study.blocks.samples
    values, slight = departure.values, _SLIGHT * departure.span
    if isinstance(departure, Curve | TwoSlopes):
        mean = mean_slope(study.blocks, study.fit.model)
        low, high = (slope / mean for slope in departure.slopes())
        reading = replace(reading, gain_error=math.hypot(reading.gain_error, max(high - 1, 1 - low) / 2))
        if high - low > UNEVEN:
            reading = replace(reading, gains=(low * plant.gain, high * plant.gain))
            if isinstance(departure, TwoSlopes):
                below = plant.gain / mean
                return replace(
                    reading, actuator=Actuator(knee=values[0], gain_below=below, gain_above=below * values[1])
                )
    elif isinstance(departure, Limits):
        low, high = sorted(values)
        ends = {"low": low} if low > departure.low + slight else {}
        ends |= {"high": high} if high < departure.high - slight else {}
        return replace(reading, actuator=Actuator(**ends) if ends else None)
    elif isinstance(departure, Slack) and values[0] > slight:
        return replace(reading, actuator=Actuator(slack=values[0]))
    elif isinstance(departure, Friction) and values[0] > slight:
        return replace(reading, actuator=Actuator(friction=values[0]))
    elif isinstance(departure, VaryingDelay):
        extra = abs(values[0]) * samples
        middle = replace(plant, dead_time=plant.dead_time + extra / 2)
        ends_ = (plant.dead_time, plant.dead_time + extra) if extra > max(UNEVEN * middle.response_time, 1) else None
        error = math.hypot(reading.dead_time_error, extra / 4)
        return replace(reading, plant=middle, dead_time_error=error, dead_times=ends_)
    elif isinstance(departure, GainChange) and abs(values[1] - 1) > UNEVEN:
        earlier = departure.earlier(plant)
        change = (study.blocks.sample_at(values[0]) + 1, earlier.gain)
        return replace(reading, change=change, rivals=[*reading.rivals, earlier])
    return reading
