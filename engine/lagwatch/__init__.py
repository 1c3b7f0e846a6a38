"""Streaming system identification: a plant's gain, dead time, lags and impulse response, from its u and y."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .config import Config, NoiseSearch, OscillationSettings, Probe
from .errors import NewerStateError, SampleError, StateError, WarmingUpError
from .oscillations.results import Spectrum
from .process.results import Process, ProcessPlot, Tuning
from .results import (
    Alarm,
    Convergence,
    Delay,
    Estimate,
    Event,
    ForcedTone,
    Mode,
    Model,
    NextMove,
    Oscillations,
    Ringdown,
    Status,
    StatusWarning,
    Trace,
)

if TYPE_CHECKING:
    from .identifier import Identifier, warm_up
    from .process.fit import fit_process
    from .process.plot import plot_process

__all__ = [
    "Alarm",
    "Config",
    "Convergence",
    "Delay",
    "Estimate",
    "Event",
    "ForcedTone",
    "Identifier",
    "Mode",
    "Model",
    "NewerStateError",
    "NextMove",
    "NoiseSearch",
    "OscillationSettings",
    "Oscillations",
    "Probe",
    "Process",
    "ProcessPlot",
    "Ringdown",
    "SampleError",
    "Spectrum",
    "StateError",
    "Status",
    "StatusWarning",
    "Trace",
    "Tuning",
    "WarmingUpError",
    "fit_process",
    "plot_process",
    "warm_up",
]


_ON_DEMAND = {
    "Identifier": ".identifier",
    "warm_up": ".identifier",
    "fit_process": ".process.fit",
    "plot_process": ".process.plot",
}


def __getattr__(name: str) -> Any:
    """Import Numba and SciPy only for those who compute."""
    if name in _ON_DEMAND:
        return getattr(import_module(_ON_DEMAND[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
