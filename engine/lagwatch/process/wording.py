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


def describe(plant: Plant, period: float | None) -> str:
    """One sentence on a plant whose times are in samples."""
    if plant.integrating:
        pace = f"{figure(plant.gain / (period or 1))} a {'second' if period else 'sample'}"
        facts = [f"y ramps by {pace} for one unit of u"]
    else:
        facts = [f"The gain is {figure(plant.gain)}"]
    facts.append(f"the dead time is {duration(plant.dead_time, period)}")
    if lags := [duration(lag, period) for lag in plant.time_constants]:
        facts.append(f"the lag is {lags[0]}" if len(lags) == 1 else f"the lags are {' and '.join(lags)}")
    if plant.rings:
        cycle = duration(1 / ringing_frequency(plant), period)
        facts.append(f"y rings every {cycle} with a damping ratio of {plant.damping_ratio:.2f}")
    if plant.lead:
        lead = duration(plant.lead, period)
        facts.append(f"y first moves the wrong way (a lead of {lead})" if plant.lead < 0 else f"the lead is {lead}")
    return f"{', '.join(facts[:-1])}, and {facts[-1]}."


def excuse(detail: str) -> str:
    """One sentence on why there is no answer, from a refusal's detail."""
    reason = detail.split(". ")[0]
    return f"No process model: {reason[0].lower()}{reason[1:]}."


def ringing_frequency(plant: Plant) -> float:
    """In cycles for one unit of the plant's time."""
    return math.sqrt(1 - plant.damping_ratio**2) / (2 * math.pi * plant.natural_time)
