"""Now and then, fit all that has happened since the first move, as a file would be.

Each episode alone shows a slow lag as a ramp, misses a heat soak, and takes slack or a curved gain for a plant of its
own. So where one model explains the whole story closely, that is the answer. Where loads upset the loop, none does, and
the reviews soon stop.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from .. import messages
from ..episodes import agreement
from ..episodes.agreement import (
    AMPLE,
    BORNE_OUT,
    EXPLAINS_ALL,
    ONE_TEST,
    SEEN_OUT,
    TRUSTED,
    KeptEpisode,
    OwnFit,
    Setup,
    has_warning,
    rank_of,
)
from ..episodes.finder import Finder
from ..episodes.open_episode import Offer
from ..episodes.rings import Rings
from ..findings import Finding
from ..results import Process

_GROWTH, _IDLE_GROWTH = 1.2, 2.0
"""A review is due when the stretch has grown by the first factor; by the second, where the last one bore nothing."""
_MOST_MISSES = 2
_YOUNGEST = 128
"""A story of fewer samples fits in one episode."""
_LEAVES_NO_LOAD = 0.99
"""A drift or a nonlinearity may be a load's doing. Any load was slight if u alone explains this share of y."""
_PROMISING = 0.9
"""A review that explains this share of y may get a grade from a few more samples."""


def fitted(episodes: Sequence[KeptEpisode], rings: Rings, setup: Setup) -> Finding | None:
    """The fit of all that some episodes span. None if they hold a single move, or the rings no longer show them."""
    stretch = rings.between(episodes[0].first, episodes[-1].end)
    is_blurred = stretch.step > max([1, *(one.own.span / 2 for one in episodes if one.own.rank)])
    if _moves_in(episodes) < 2 or is_blurred or rings.first > episodes[0].moved_at:
        return None
    is_open = all(one.is_open for one in episodes)
    offer = Offer(stretch, "input", episodes[0].moved_at, stretch.end, 0, is_open, is_steady=False, is_final=True)
    return agreement.fit_alone(offer, setup)[1]


def is_close(found: Process, episodes: Sequence[KeptEpisode]) -> bool:
    """Whether a story's fit leaves no room for a load or a change.

    One move can hide a load, and in a loop, a load that spoils one of two can pass for slack. A ramp is the
    episodes' to judge, since it may be a slow lag.
    """
    is_nonlinear, is_open = has_warning(found, "nonlinear"), all(one.is_open for one in episodes if one.moves)
    if _moves_in(episodes) < 2 + (is_nonlinear and not is_open) or (found.integrating and not is_nonlinear):
        return False
    return bool(rank_of(found)) and found.fit > _LEAVES_NO_LOAD and not has_warning(found, "plant_changed")


def is_miss(found: Process, episodes: Sequence[KeptEpisode], *, is_sure: bool) -> bool:
    """Whether loads have spoilt a story, so that a longer one would add nothing to what the episodes give."""
    if is_sure:
        return found.fit < _LEAVES_NO_LOAD
    return found.fit < EXPLAINS_ALL and any(one.is_sound for one in episodes)


def with_doubts(found: Process, episodes: Sequence[KeptEpisode], before: OwnFit, setup: Setup) -> Process:
    """A close fit, as no more than approximate until the story is long enough, and bears out the model `before`.

    A story is fitted again and again, and one of many fits may settle on the wrong account.
    """
    if not found.trusted:
        return found
    if has_warning(found, "nonlinear") and _moves_in(episodes) < 3:
        return found.with_doubt(messages.FEW_MOVES)
    own = OwnFit.of(found, setup.period)
    is_brief = episodes[-1].end - episodes[0].moved_at < SEEN_OUT * own.span
    return found.with_doubt(agreement.UNCONFIRMED) if is_brief or own.gain_beside(before) > BORNE_OUT else found


def _moves_in(episodes: Sequence[KeptEpisode]) -> int:
    return sum(one.moves for one in episodes)


@dataclass(frozen=True, slots=True)
class Review:
    """When the next review is due, and what the last one found."""

    first: int
    """The sample of the run's first move."""
    due: int = 0
    misses: int = 0
    """Reviews that added nothing to a model from the episodes."""
    held: OwnFit | None = None
    """The latest, if it gave the model, or a cause for which there is none."""
    covered: int = 0
    covered_to: int = 0
    last_move: int = 0
    """How many samples since `first` lie in episodes, where the latest of them ends, and where it last moved."""

    def offer(self, finder: Finder, *, is_sure: bool) -> Offer | None:
        """The stretch to fit, if that is due.

        One move is fitted as an episode while it lasts, and a shutdown ends the story, unless the plant began from off.
        But a test of several moves that has no answer yet may end at any sample, and its cooling shows the slow lag.
        """
        is_due = self.is_alive and finder.samples >= max(self.due, self.first + _YOUNGEST)
        if finder.rings is None or not is_due:
            return None
        is_test = not is_sure and self._is_one_test(finder.samples)
        is_followed = finder.trial and finder.trial.first == self.first and finder.trial.rests_at is None
        is_stopped = finder.stopped_at is not None and not finder.has_rested_off
        since = 0 if finder.has_rested_off else finder.running_since
        if since > self.first or ((is_followed or is_stopped) and not is_test):
            return None
        start = max(self.first - (finder.samples - self.first) // 2, since)
        stretch = finder.rings.between(start, finder.samples)
        return Offer(stretch, "input", self.first, stretch.end, 0, finder.is_open, is_steady=False, is_final=True)

    def _is_one_test(self, now: int) -> bool:
        return self.last_move - self.first >= _YOUNGEST and self.covered >= ONE_TEST * (now - self.first)

    def after_episode(self, offer: Offer, *, is_sure: bool) -> Self:
        """An episode that reaches back to the first move is as good as a review."""
        end, review = offer.stretch.end, self
        if offer.moves and end > self.covered_to:
            covered = self.covered + end - max(offer.moved_at, self.covered_to)
            review = replace(self, covered=covered, covered_to=end, last_move=offer.last_moved_at)
        return review._put_off(end, is_idle=is_sure) if offer.stretch.first <= self.first else review

    @property
    def is_alive(self) -> bool:
        """Whether a story may still be worth its fit."""
        return self.misses < _MOST_MISSES

    def after_story(self, end: int, held: OwnFit | None) -> Self:
        """After a story whose fit is to be `held`, or else after a miss."""
        review = replace(self, misses=0 if held else self.misses + 1, held=held or self.held)
        return review._put_off(end, is_idle=not (held and self._is_one_test(end)))

    def made(
        self, whole: KeptEpisode, found: Process, present: OwnFit, episodes: Sequence[KeptEpisode], *, is_sure: bool
    ) -> tuple[Self, Process | None]:
        """After a story whose fit isn't close. Return its result too, if that is to replace the `present` model."""
        own = whole.own
        is_same = own.is_integrating == present.is_integrating and own.gain_beside(present) < BORNE_OUT
        is_doubtful = bool(found.drift) and not (self.held and is_same)
        is_taken = bool(own.rank) and own.fit > (_LEAVES_NO_LOAD if is_doubtful else EXPLAINS_ALL)
        # Under control, a load can bend the gain of a whole stretch unseen, and a later review would only agree.
        is_open, length = all(one.is_open for one in episodes if one.moves), whole.end - self.first
        is_level = own.fit > _LEAVES_NO_LOAD and length >= AMPLE * own.span and not has_warning(found, "not_settled")
        is_firm = found.trusted and is_open and (is_level or not own.is_integrating)
        if is_sure:  # a story that a load may have bent can't contradict a model that has been announced
            is_taken = is_taken and is_firm and (own.gain_beside(present) < BORNE_OUT**2 or own.fit > _LEAVES_NO_LOAD)
        elif found.trusted and not (is_firm and is_same and present.rank and length >= SEEN_OUT * own.span):
            found = found.with_doubt(agreement.UNCONFIRMED if is_open else agreement.ONE_MOVE)
        # A short story can hide who drives whom, so what an earlier review gave is withdrawn if a longer one shows it.
        is_withdrawn = bool(self.held and self.held.rank) and has_warning(found, "controller_seen", "direction_unclear")
        is_taken |= not is_sure and present.rank < TRUSTED and (is_withdrawn or agreement.names_a_cause(found))
        has_missed = is_miss(found, episodes, is_sure=is_sure)
        named = self.held if self.held and not (self.held.rank or own.rank) else None
        review = replace(self, misses=self.misses + has_missed, held=own if is_taken and not is_withdrawn else named)
        review = review._put_off(whole.end, is_idle=is_sure or has_missed or own.fit < _PROMISING)
        return review, found if is_taken else None

    def _put_off(self, end: int, *, is_idle: bool) -> Self:
        length = max(end - self.first, 1)
        return replace(self, due=self.first + round(length * (_IDLE_GROWTH if is_idle else _GROWTH)) + 1)
