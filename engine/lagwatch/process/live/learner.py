"""Decide which offers to fit, keep the episodes, and say when the model can be announced or no longer holds."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ...results import StatusWarning
from ...screening import held
from ..episodes import agreement, controller, spells
from ..episodes.agreement import APPROXIMATE, NONE, TRUSTED, KeptEpisode, OwnFit, Setup, rank_of
from ..episodes.open_episode import Offer
from ..episodes.rings import Rings, U, Y
from ..findings import Finding
from ..results import Process
from .review import Review

_MOST_EPISODES, _MOST_ROWS = 8, 2400
"""Of the episodes that are kept. These bound a loop's memory, and the time of a fit."""
_AMPLE = 20.0
"""A record of this many response times has shown all that the plant does."""
_SAME = 1.12
"""A longer record bears a fit out if its gain stays within this factor."""
_BRIEF = 4.0
"""A spell of fewer response times shows too little of a plant to be set against another."""
_EXPLAINS_ALL = 0.95
"""A review that explains this share of y has met no upset worth passing over."""
_UPSET = 0.25
"""A controller that has moved u by this share of an episode's move, unasked, has met a load."""
_MOST_SKIPS, _MOST_FRUITLESS_SKIPS = 32, 1024
_PATIENCE = 6
"""After so many fruitless fits only whole episodes are fitted, and after twice as many only those that end at rest."""
_OTHER_SWING = 1.5

_UNCONFIRMED = StatusWarning(
    code="not_settled",
    blocking=True,
    detail="The model rests on a response that may not be over. Keep sending samples; if y still ramps, step u back.",
)
_AT_ODDS = StatusWarning(
    code="uncertain",
    blocking=True,
    detail="Two moves give different models, so a load spoilt one of them or the plant isn't linear. Make another.",
)


class Pace(NamedTuple):
    """How seldom one ring's spells are fitted. A signal that never rests would otherwise be fitted for ever."""

    skips: int
    """After the latest fit."""
    skipped: int
    u_swing: float
    y_swing: float
    """The standard deviations in the spell that was last fitted."""


class Lesson(NamedTuple):
    """What came of an offer."""

    learner: "Learner"
    own: OwnFit
    """The offer's own fit."""
    has_changed: bool


@dataclass(frozen=True, slots=True)
class Learner:
    """The episodes of the present run, and their model."""

    episodes: tuple[KeptEpisode, ...] = ()
    process: Process | None = None
    is_sure: bool = False
    """Whether `process` has been trusted in this run."""
    fits: int = 0
    paces: dict[int, Pace] = field(default_factory=dict)
    fruitless: int = 0
    """Offers in a row whose fit had no grade."""
    review: Review | None = None
    """None until a first fit."""

    def worth_fitting(self, offer: Offer) -> tuple[Self, Offer | None]:
        """The part of an offer to fit, if any."""
        if offer.moves:
            is_wanted = offer.is_final if self.is_sure or self.fruitless >= _PATIENCE else True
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

    def taught(self, offer: Offer, rings: Rings | None, setup: Setup, *, allows_change: bool) -> Lesson:
        """Fit an offer, and then all that agree."""
        new, finding = agreement.fit_alone(offer, setup)
        own, fits = new.own, self.fits + 1
        if own.rank == TRUSTED and not self._is_borne_out(new):
            new = replace(new, own=replace(own, rank=APPROXIMATE))
        if not new.moves and new.end - new.first < _BRIEF * own.span:
            new = replace(new, own=replace(own, rank=NONE, fit=0.0))
        if self.is_sure and self.process and rank_of(self.process):
            new = agreement.weighed_against(new, self.process, setup)
        episodes = agreement.with_episode(self.episodes, new)
        used, earlier = agreement.sort_out(
            episodes, allows_change=allows_change or not self.is_sure, is_announced=self.is_sure
        )
        is_sure, process = self.is_sure and not earlier, None if earlier else self.process
        if earlier:
            episodes = [one for one in episodes if one.first >= used[0].first]
        # A spell that disagrees needs the next to bear it out.
        paces = {} if self.is_sure and new.own.rank and new not in used else self.paces
        doubt = _UNCONFIRMED if new.own.rank < TRUSTED else None
        if not doubt and new.may_hide_a_load and (earlier or not self._is_undisturbed(new, rings)):
            doubt = agreement.ONE_MOVE
        if new in used and len(used) > 1 and (offer.is_final or offer.is_steady or own.rank):
            together, fits = agreement.fit_together(used, setup), fits + 1
            if rank_of(together.process) >= min(own.rank, APPROXIMATE):
                finding = together
                doubt = None if any(one.own.rank == TRUSTED or one.is_steady for one in used) else _UNCONFIRMED
            else:
                used = [new]
        review = (None if earlier and self.is_sure else self.review) or Review((used or [new])[0].moved_at)
        # A model whose only episode has grown, and no longer bears it out, is withdrawn.
        is_borne = is_sure or review.held or any(one.own.rank for one in episodes)
        has_none = process is None or not rank_of(process) or not is_borne
        if is_sure and allows_change and process and _gain_beside(finding.process, process, setup) > _OTHER_SWING:
            used = []  # an announced model gives way only through a change
        if review.held and self.process and not _outranks(finding.process, review.held, doubt):
            process, shown = self.process, used
        elif new in episodes and (has_none or (new in used and rank_of(finding.process))):
            review = replace(review, held=None)
            process = _with_controller(finding, rings, setup, self.process)
            if process.trusted and doubt and not is_sure:
                process = process.with_doubt(doubt)
            shown = used if new in used else []
        else:
            assert process is not None
            shown = [one for one in episodes if one.is_used]
            if not is_sure and len(shown) == 1 and new in episodes and new.is_steady and own.rank >= shown[0].own.rank:
                process, shown = process.with_refusal(_AT_ODDS), []
        episodes = _kept([replace(one, is_used=one in shown) for one in episodes])
        process = process.model_copy(update={"episodes": agreement.listed(episodes)})
        is_sure, fruitless = is_sure or process.trusted, 0 if own.rank else self.fruitless + 1
        review = review.after_episode(offer, is_sure=is_sure)
        learner = Learner(tuple(episodes), process, is_sure, fits, paces, fruitless, review)
        return Lesson(learner, own, has_changed=self.is_sure and bool(earlier))

    def reviewed(self, offer: Offer, rings: Rings | None, setup: Setup) -> Self:
        """Fit all since the first move, and take that model if it explains it all."""
        assert self.review is not None
        assert self.process is not None
        whole, finding = agreement.fit_alone(offer, setup)
        own, present, found = whole.own, OwnFit.of(self.process, setup.period), finding.process
        is_taken = bool(own.rank) and own.fit > _EXPLAINS_ALL and not found.drift
        is_same = own.is_integrating == present.is_integrating and own.gain_beside(present) < _SAME
        # Under control, a load can bend the gain of a whole stretch unseen, and a later review would only agree.
        is_open = all(one.is_open for one in self.episodes if one.moves)
        is_firm = found.trusted and is_open and not own.is_integrating
        if self.is_sure:  # only an episode may contradict a model that has been announced
            is_taken = is_taken and is_firm and own.gain_beside(present) < _SAME**2
        elif found.trusted and not (is_firm and is_same and present.rank):
            found = found.with_doubt(_UNCONFIRMED if is_open else agreement.ONE_MOVE)
        is_miss = self.is_sure or (
            own.fit < _EXPLAINS_ALL and any(one.own.rank and one.is_steady for one in self.episodes)
        )
        review = self.review.after(offer, own, is_taken=is_taken, is_miss=is_miss)
        if not is_taken:
            return replace(self, fits=self.fits + 1, review=review)
        process = _with_controller(replace(finding, process=found), rings, setup, self.process)
        process = process.model_copy(update={"episodes": self.process.episodes})
        return replace(self, process=process, is_sure=process.trusted, fits=self.fits + 1, review=review)

    def _has_moves(self) -> bool:
        return any(one.moves and one.is_steady and one.own.rank for one in self.episodes)

    def _is_undisturbed(self, new: KeptEpisode, rings: Rings | None) -> bool:
        """Whether the loop has met no load before an episode, and no earlier fit says otherwise."""
        earlier = [one for one in self.episodes if one.is_steady]
        if rings is None or not all(
            one.own.gain_std < _UPSET * abs(one.own.gain) and one.agrees_with(new) for one in earlier
        ):
            return False
        past = rings.between(0, new.moved_at)
        levels = past.averaged(max((new.end - new.moved_at) // (4 * past.step), 1)).values[:, U]
        u, levels = held(new.values[:, U]), levels[np.isfinite(levels)]
        edge = max(len(u) // 8, 1)
        return not len(levels) or bool(
            np.ptp(levels) < _UPSET * max(abs(u[-edge:].mean() - u[:edge].mean()), np.ptp(u) / 5)
        )

    def _is_borne_out(self, new: KeptEpisode) -> bool:
        """Whether a fit is likely to last: a slow lag begins as a ramp, and a heat soak as a quick lag."""
        own, length = new.own, new.end - new.moved_at
        is_ample = length >= _AMPLE * (own.span + new.step)
        if not own.is_integrating and (new.is_steady or (is_ample and not new.moves)):
            return True
        if not new.moves and 2 * length < _AMPLE * own.span:
            return False
        has_turned = new.moves != 1 and 2 * length >= _AMPLE * own.span if new.is_open else new.is_steady
        if own.is_integrating and not (is_ample or has_turned):
            return False
        return any(
            one.own.rank and one.own.is_integrating == own.is_integrating and one.own.gain_beside(own) < _SAME
            for one in self.episodes
            if 1.3 * (one.end - new.moved_at) <= length
        )


def _gain_beside(one: Process, other: Process, setup: Setup) -> float:
    return OwnFit.of(one, setup.period).gain_beside(OwnFit.of(other, setup.period))


def _outranks(found: Process, review: OwnFit, doubt: StatusWarning | None) -> bool:
    """Whether the episodes' model should replace a review's. Each alone may show a slow lag as a ramp."""
    return found.trusted and not doubt and found.integrating <= review.is_integrating


def _with_controller(finding: Finding, rings: Rings | None, setup: Setup, before: Process | None) -> Process:
    """The result with the controller's settings: those found earlier, if the latest samples don't show any."""
    levels = range(min(len(rings.tables), 3)) if rings and setup.loop != "open" else ()
    law = controller.find(rings.latest(level) for level in levels if rings)
    return controller.added(finding, law or controller.law_of(before.controller if before else None, setup.period))


def _kept(episodes: list[KeptEpisode]) -> list[KeptEpisode]:
    """Let the oldest go, first those that aren't used. The latest stays, since the next may bear it out."""
    while len(episodes) > 2 and (
        len(episodes) > _MOST_EPISODES or sum(len(one.values) for one in episodes) > _MOST_ROWS
    ):
        spare = min(episodes[:-1], key=lambda one: (one.is_used, one.first))
        episodes = [one for one in episodes if one is not spare]
    return episodes
