"""The names that the first release offered under `lagwatch.checks`. The checks themselves are in `taps`."""

from .taps.guards.counters import stream_warnings
from .taps.guards.recent_fits import Evidence
from .taps.guards.review import DATA_FAULTS, review

__all__ = ["DATA_FAULTS", "Evidence", "review", "stream_warnings"]
