"""The process model in plain words."""

import math

from .plant import Plant


def figure(value: float) -> str:
    """A number to three significant digits, written out where that is short."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded + 0.0:g}"


def duration(samples: float, period: float | None) -> str:
    """A time, in seconds where the period is known. Less than a hundredth of a sample is none."""
    text = figure(round(samples, 2) * (period or 1))
    return f"{text} s" if period else f"{text} sample{'' if text == '1' else 's'}"


def rate(slope: float, period: float | None, integrators: int = 1) -> str:
    """A slope or an acceleration that is given for one sample."""
    unit = "second" if period else "sample"
    return f"{figure(slope / (period or 1) ** integrators)} a {unit}{' squared' * (integrators == 2)}"


def describe(plant: Plant, period: float | None, gain_error: float | None = None) -> str:
    """One sentence on a plant whose times are in samples. An approximate one has a `gain_error`, as a share."""
    if plant.integrating:
        verb = "ramps" if plant.integrators == 1 else "accelerates"
        facts = [f"y {verb} by {rate(plant.gain, period, plant.integrators)} for one unit of u"]
    else:
        facts = [f"{'The' if gain_error is None else 'the'} gain is {figure(plant.gain)}"]
    if gain_error is not None:
        facts = [f"Approximately, {facts[0]} (within {max(2 * gain_error, 0.01):.0%})"]
    facts.append(f"the dead time is {duration(plant.dead_time, period)}")
    if lags := [duration(lag, period) for lag in plant.time_constants]:
        facts.append(f"the lag is {lags[0]}" if len(lags) == 1 else f"the lags are {listed(lags)}")
    if plant.rings:
        cycle = duration(1 / ringing_frequency(plant), period)
        facts.append(f"y rings every {cycle} with a damping ratio of {plant.damping_ratio:.2f}")
    if plant.lead:
        lead = duration(plant.lead, period)
        facts.append(f"y first moves the wrong way (a lead of {lead})" if plant.lead < 0 else f"the lead is {lead}")
    return f"{', '.join(facts[:-1])}, and {facts[-1]}."


def listed(words: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def ringing_frequency(plant: Plant) -> float:
    """In cycles for one unit of the plant's time."""
    return math.sqrt(1 - plant.damping_ratio**2) / (2 * math.pi * plant.natural_time)
