"""What the oscillation meter reports, beyond the status."""

from ..results import Mode, Result


class ModesAt(Result):
    """The modes as they stood at a sample."""

    sample: int
    modes: list[Mode]


class Spectrum(Result):
    """y's spectrum over the window, and the modes over time."""

    frequency: list[float]
    """In hertz. It is empty until the window holds enough data."""
    power: list[float]
    """The measured density, in y's unit squared per hertz, tones included."""
    fit: list[float]
    """The density of the floor and the modes that were fitted once the tones were out."""
    history: list[ModesAt]
