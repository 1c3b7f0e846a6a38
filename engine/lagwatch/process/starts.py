"""What a record shows of how its runs began."""

import numpy as np

from .blocks import Blocks
from .feedback import is_stepped
from .forms import Start
from .runs import Run, bridged

_RESTLESS = 0.02
"""An input that moves from the start, by this share of its range in an average sample, wasn't resting before. Its
first value would otherwise pass for the foot of a step."""


def possible_starts(blocks: Blocks) -> list[Start]:
    """The starts that the runs may have had, the freest first."""
    runs = [run for run in blocks.runs if not run.must_begin_at_rest]
    # After a single move, another start could stand in for the whole response.
    if not runs or (blocks.crossings < 2 and all(run.begins_still for run in runs)):
        return ["rest"]
    restless = any(
        run.opening < 4 and np.mean(np.abs(np.diff(run.drive))) > _RESTLESS * np.ptp(run.drive) for run in runs
    )
    if any(not is_stepped(Run(bridged(load), load)) for run in runs for load in run.loads.values()):
        return ["free"]  # a load such as the weather never rests
    return ["free", "level"] if restless else ["free", "level", "rest"]


def shows_rest(blocks: Blocks) -> bool:
    """Whether every run is seen to begin at rest."""
    return "rest" in possible_starts(blocks) and all(run.must_begin_at_rest or run.begins_still for run in blocks.runs)
