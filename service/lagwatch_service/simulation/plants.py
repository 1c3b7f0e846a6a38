"""Simulated plants, inputs and noise, for tests and benchmarks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.signal import cont2discrete, lfilter, remez

from lagwatch import Event, Identifier

from .sensor import Floats

PAPER: dict[str, Any] = {"start": "zero", "offset": False, "noise": "white", "on_change": "off"}
INPUTS = ("white", "lowpass", "steps")
NOISES = ("white", "ar")
GRID_MODES = ((0.3, 0.08), (0.7, 0.05))


def system_one() -> Floats:
    """The paper's low-pass filter: 62 equiripple taps for 0.01 dB of ripple and 80 dB of rejection, from lag 7."""
    ripple = (10 ** (0.01 / 20) - 1) / (10 ** (0.01 / 20) + 1)
    return np.append(np.zeros(7), remez(62, [0, 20e3, 26520, 48e3], [1, 0], weight=[1 / ripple, 1e4], fs=96e3))


def system_two(delay: int = 11, length: int = 200) -> Floats:
    """The paper's second-order plant."""
    n = np.arange(length)
    return np.append(np.zeros(delay), 0.2545 * 0.9094**n - 0.3316 * 0.8146**n)


def random_plant(rng: Generator, longest_delay: int = 40) -> tuple[Floats, int]:
    """Taps of unit energy, and their delay: a lag, a ringing pair, two lags or a short filter, with a clear onset."""
    n, kind = np.arange(200), rng.integers(4)
    if kind == 0:
        taps = rng.uniform(0.2, 0.9) ** n
    elif kind == 1:
        taps = rng.uniform(0.6, 0.9) ** n * np.cos(rng.uniform(0.2, 1.5) * n + rng.uniform(-1, 1))
    elif kind == 2:
        taps = rng.uniform(0.7, 0.9) ** n - rng.uniform(0.2, 0.6) * rng.uniform(0.2, 0.7) ** n
    else:
        taps = np.r_[rng.uniform(0.7, 1.5), rng.normal(size=20) * 0.85 ** n[1:21]]
    delay = int(rng.integers(longest_delay + 1))
    return np.r_[np.zeros(delay), rng.choice([-1, 1]) * taps / np.linalg.norm(taps)], delay


def make_input(rng: Generator, kind: str, count: int) -> Floats:
    """An input of about unit power."""
    if kind == "white":
        return rng.choice([-1.0, 1.0], count)
    if kind == "lowpass":
        return np.asarray(lfilter([np.sqrt(1 - 0.81)], [1, -0.9], rng.normal(size=count)))
    return np.repeat(rng.normal(size=count), rng.integers(5, 30, count))[:count]


def make_noise(rng: Generator, kind: str, count: int) -> Floats:
    """Noise of unit power: white, or AR(1) with its pole at 0.9."""
    return rng.normal(size=count) if kind == "white" else make_input(rng, "lowpass", count)


def simulate(
    rng: Generator,
    taps: Floats,
    count: int,
    snr_db: float,
    *,
    input: str = "white",
    noise: str = "white",
    lead: int = 400,
) -> tuple[Floats, Floats, Floats]:
    """u, y and the noise-free y, joined after the plant has run for `lead` samples."""
    u = make_input(rng, input, lead + count)
    clean = lfilter(taps, 1, u)
    y = clean + clean[lead:].std() * 10 ** (-snr_db / 20) * make_noise(rng, noise, lead + count)
    return u[lead:], y[lead:], clean[lead:]


def prompt_plant(rng: Generator, count: int) -> tuple[Floats, Floats]:
    """u and y of a plant that answers at lag 0: a short random filter half the time, and mostly a coloured input."""
    kind = rng.integers(4)
    taps = rng.normal(size=rng.integers(1, 9)) if kind < 2 else random_plant(rng, 0)[0][:24]
    if kind == 3:
        taps = rng.normal(size=20) * 0.8 ** np.arange(20)
    u = lfilter([1], [1, -rng.uniform(0, 0.95)], rng.normal(size=count + 200))
    if rng.random() < 0.25:
        u = make_input(rng, rng.choice(INPUTS), count + 200)
    y = lfilter(taps, 1, u)
    y += y.std() * 10 ** (-rng.uniform(25, 45) / 20) * make_noise(rng, rng.choice(NOISES), len(y))
    return u[200:], y[200:]


def hopeless(rng: Generator, count: int, snr_db: float = 25) -> dict[str, tuple[Floats, Floats, str]]:
    """Data that must never converge: {name: (u, y, the warning that names the cause)}."""
    n = np.arange(-1000, count)

    def through(u: Floats, taps: ArrayLike | None = None) -> tuple[Floats, Floats]:
        clean = lfilter(system_two() if taps is None else taps, 1, u)
        y = clean + (clean[1000:].std() + 1e-3) * 10 ** (-snr_db / 20) * rng.normal(size=len(u))
        return u[1000:], y[1000:]

    def tone() -> Floats:
        return np.sin(rng.uniform(0.03, 1.5) * n + rng.uniform(0, 6))

    def noise() -> Floats:
        return rng.normal(size=count)

    sine_u, sine_y = through(tone())
    return {
        "constant input": (*through(np.full(len(n), 3.7)), "weak_excitation"),
        "all zeros": (np.zeros(count), np.zeros(count), "weak_excitation"),
        "one sine": (*through(tone()), "weak_excitation"),
        "sine with 1% noise": (*through(tone() + 0.01 * rng.normal(size=len(n))), "weak_excitation"),
        "sine measured with 1% noise": (sine_u + 0.01 * noise(), sine_y, "weak_excitation"),
        "three tones": (*through(tone() + tone() + tone()), "weak_excitation"),
        "period 20": (*through(np.resize(rng.permutation([-1.0, 1.0] * 10), len(n))), "weak_excitation"),
        "unrelated, with offsets": (1e6 + noise(), 230e3 + noise(), "no_response"),
        "two random walks": (noise().cumsum(), noise().cumsum(), "no_response"),
        "pole at 0.995": (*through(make_input(rng, "white", len(n)), 0.995 ** np.arange(2000)), "response_truncated"),
        "delay beyond max_length": (*through(make_input(rng, "white", len(n)), system_two(150)), "no_response"),
    }


def probed_grid(
    rng: Generator, modes: Iterable[tuple[float, float]] = GRID_MODES, seconds: int = 1200, rate: int = 30
) -> tuple[Floats, Floats]:
    """A white probe and a grid's response, with ambient noise 10 dB down through the same modes."""
    count, lead = seconds * rate, 60 * rate
    u = rng.choice([-1.0, 1.0], lead + count)
    drive = u + 10**-0.5 * rng.normal(size=len(u))
    y = np.zeros(len(u))
    for hertz, damping in modes:
        natural = 2 * np.pi * hertz / np.sqrt(1 - damping**2)
        b, a, _ = cont2discrete(([natural**2], [1, 2 * damping * natural, natural**2]), 1 / rate)
        y += lfilter(b.ravel(), a, drive)
    return u[lead:], y[lead:]


def true_error(taps: Floats, u: Floats, clean: Floats, first: int = 135) -> float:
    """The mean squared error of the model's output over the rows fitted, as a share of the noise-free power."""
    return float(np.var((lfilter(taps, 1, u) - clean)[first:]) / np.var(clean[first:]))


def codes(plant: Identifier, *, blocking: bool | None = None) -> set[str]:
    """The codes of an identifier's warnings."""
    return {warning.code for warning in plant.status().warnings if blocking in (None, warning.blocking)}


def kinds(events: Iterable[Event]) -> list[str]:
    """The types of some events."""
    return [event.type for event in events]
