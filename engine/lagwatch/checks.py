"""The names that the first release offered under `lagwatch.checks`. The checks themselves are in `guards`."""

from .guards.counters import stream_warnings
from .guards.evidence import Evidence
from .guards.review import DATA_FAULTS, review

__all__ = ["DATA_FAULTS", "Evidence", "review", "stream_warnings"]
