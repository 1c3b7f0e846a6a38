"""How good a result is, as a number."""

from ..results import Process


def rank_of(process: Process) -> int:
    """2 for a trusted model, 1 for an approximate one, and 0 for any other."""
    return ("none", "approximate", "trusted").index(process.grade)
