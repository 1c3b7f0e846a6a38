"""What a session knows of its plant, and which offers are worth a fit. `lessons.py` makes those fits."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ..episodes import agreement, controller, spells
from ..episodes.agreement import APPROXIMATE, TRUSTED, KeptEpisode, OwnFit, Setup
from ..episodes.open_episode import Offer
from ..episodes.rings import Rings, U, Y
from ..findings import Finding
from ..results import Process
from .whole_story import Review

_MOST_EPISODES, _MOST_ROWS = 8, 2400
"""Of the episodes that are kept. These bound a loop's memory, and the time of a fit."""
_MOST_SKIPS, _MOST_FRUITLESS_SKIPS = 32, 1024
"""The most spells that are passed over between two fits: with a model, and with none."""
_PATIENCE = 6
"""After so many fruitless fits only whole episodes are fitted, and after twice as many only those that end at rest."""
_OTHER_SWING = 1.5
"""A spell in which y's swing for one of u has changed by this factor is fitted at once."""


class Pace(NamedTuple):
    """How seldom one ring's spells are fitted. A signal that never rests would otherwise be fitted for ever."""

    skips: int
    """After the latest fit."""
    skipped: int
    u_swing: float
    y_swing: float
    """The standard deviations in the spell that was last fitted."""


class Context(NamedTuple):
    """What a lesson is told, beside its offer."""

    rings: Rings | None
    setup: Setup
    allows_change: bool

    def own_fit(self, process: Process) -> OwnFit:
        """What is compared of a result."""
        return OwnFit.of(process, self.setup.period)

    def with_controller(self, finding: Finding, before: Process | None) -> Process:
        """The result with the controller's settings: those found `before`, if the latest samples don't show any."""
        rings, setup = self.rings, self.setup
        levels = range(min(len(rings.tables), 3)) if rings and setup.loop != "open" else ()
        law = controller.find(rings.latest(level) for level in levels if rings)
        return controller.added(finding, law or controller.law_of(before.controller if before else None, setup.period))


@dataclass(frozen=True, slots=True)
class Learner:
    """The episodes of the present run, and their model."""

    episodes: tuple[KeptEpisode, ...] = ()
    process: Process | None = None
    is_sure: bool = False
    """Whether `process` has been trusted in this run."""
    announced: OwnFit | None = None
    """The model that was first trusted in this run, which `converged` carried."""
    fits: int = 0
    paces: dict[int, Pace] = field(default_factory=dict)
    fruitless: int = 0
    """Offers in a row whose fit had no grade."""
    review: Review | None = None
    """None until a first fit."""
    rests_on_story: bool = False
    """Whether `process` is a close fit of the whole story, which the episodes alone would have got wrong."""

    def worth_fitting(self, offer: Offer) -> tuple[Self, Offer | None]:
        """The part of an offer to fit, if any."""
        if offer.moves:
            # A model that rests on the start of an episode must hear the rest of it.
            has_grown = any(
                one.moved_at == offer.moved_at and (one.moves < offer.moves or not one.is_steady)
                for one in self.used or (self.episodes if self.is_sure else ())
            )
            is_wanted = offer.is_final or has_grown or not (self.is_sure or self.fruitless >= _PATIENCE)
            return self, offer if is_wanted and (offer.is_steady or self.fruitless < 2 * _PATIENCE) else None
        known = [one.end for one in self.episodes if one.own.rank >= (APPROXIMATE if one.is_steady else TRUSTED)]
        stretch = offer.stretch.between(
            max(known, default=0) if self.is_sure or self._has_moves() else 0, offer.stretch.end
        )
        if len(stretch) < max(len(offer.stretch) / 2, spells.FEWEST_ROWS):
            return self, None
        u_swing, y_swing = (float(np.std(stretch.filled(column))) for column in (U, Y))
        if not u_swing > 0 < y_swing:
            return self, None
        pace = self.paces.get(stretch.step, Pace(0, 0, u_swing, y_swing))
        ratio = y_swing / u_swing * pace.u_swing / pace.y_swing
        is_novel = u_swing > 2 * pace.u_swing or (self.is_sure and not 1 / _OTHER_SWING < ratio < _OTHER_SWING)
        if pace.skipped < pace.skips and not is_novel:
            return replace(self, paces=self.paces | {stretch.step: pace._replace(skipped=pace.skipped + 1)}), None
        skips = min(2 * pace.skips + 1, _MOST_SKIPS if self.is_sure else _MOST_FRUITLESS_SKIPS)
        is_growing = len(offer.stretch) < 900 and not self.is_sure  # a ring that isn't full yet is searched seldom
        pace = Pace(0 if is_novel else int(self.fruitless > 1) if is_growing else skips, 0, u_swing, y_swing)
        return replace(self, paces=self.paces | {stretch.step: pace}), replace(offer, stretch=stretch)

    def showing(self, process: Process, used: Iterable[KeptEpisode]) -> Self:
        """With a model that rests on some of the episodes."""
        chosen = list(used)
        episodes = _kept([replace(one, is_used=one in chosen) for one in self.episodes])
        process = process.model_copy(update={"episodes": agreement.listed(episodes)})
        return replace(self, episodes=tuple(episodes), process=process, is_sure=self.is_sure or process.trusted)

    @property
    def used(self) -> list[KeptEpisode]:
        """The episodes on which the model rests."""
        return [one for one in self.episodes if one.is_used]

    def _has_moves(self) -> bool:
        return any(one.moves and one.is_sound for one in self.episodes)


class Lesson(NamedTuple):
    """What came of an offer."""

    learner: Learner
    has_changed: bool = False
    """Whether the model that was announced no longer holds."""


def _kept(episodes: list[KeptEpisode]) -> list[KeptEpisode]:
    """Let the oldest go, first those that aren't used. The latest with a grade stays: the next may bear it out."""
    awaited = [episodes[-1], *[one for one in episodes if one.own.rank][-1:]] if episodes else []
    while len(episodes) > 2 and (
        len(episodes) > _MOST_EPISODES or sum(len(one.values) for one in episodes) > _MOST_ROWS
    ):
        spare = min((one for one in episodes if one not in awaited), key=lambda one: (one.is_used, one.first))
        episodes = [one for one in episodes if one is not spare]
    return episodes
