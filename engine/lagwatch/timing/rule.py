"""How to join: the grid, the signals' roles, and what is known of how each is sent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..record import LOAD, PAIR
from .pace import Habit
from .track import Manner

Between = Literal["interpolate", "hold"]
Sent = Literal["periodic", "on_change"]

GAP_PERIODS = 5
"""By default, y is not interpolated across more periods than this."""
_FAR_PERIODS = 500


@dataclass(frozen=True, slots=True)
class Rule:
    """`columns` are those of a `Record` for which there are signals. y is always among them."""

    period: float
    wait: float = math.inf
    between: Between = "interpolate"
    max_gap: float | None = None
    columns: tuple[str, ...] = PAIR
    sent: Mapping[str, Sent] = field(default_factory=dict)
    """For the columns of which the user has said it."""
    manners: dict[str, Manner] = field(init=False)
    step: float = field(init=False)
    """A stamp that lies no further ahead of the rest is always believed."""
    far: float = field(init=False)
    """One that lies further ahead never is without proof, even from a signal that is sent on change."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "manners", {column: self._manner(column) for column in self.columns})
        object.__setattr__(self, "step", max(self.wait, GAP_PERIODS * self.period))
        object.__setattr__(self, "far", max(2 * self.wait, _FAR_PERIODS * self.period))

    def _manner(self, column: str) -> Manner:
        said = {"periodic": Habit.PERIODIC, "on_change": Habit.ON_CHANGE, None: None}[self.sent.get(column)]
        if column.startswith(LOAD):
            return Manner("load", said or Habit.EITHER)
        if column != "y":
            return Manner("command", said or (Habit.EITHER if column == "u" else Habit.MOSTLY_STILL))
        holds = self.between == "hold"
        if self.max_gap is not None:  # the user has said which gaps to fill
            return Manner("output", Habit.ON_CHANGE, holds, self.max_gap)
        if holds:
            return Manner("output", said or Habit.DEADBAND)
        return Manner("output", said or Habit.MEASURED, False, GAP_PERIODS * self.period)
