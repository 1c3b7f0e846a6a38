"""Now and then, fit all that has happened since the first move, as a file would be.

A test on a slow plant may be one long story, of which each episode shows only a ramp. Where loads upset the loop, no
one model explains it all, and the reviews soon stop.
"""

from dataclasses import dataclass, replace
from typing import Self

from ..episodes.agreement import OwnFit
from ..episodes.finder import Finder
from ..episodes.open_episode import Offer

_GROWTH, _IDLE_GROWTH = 1.2, 2.0
"""A review is due when the stretch has grown by the first factor; by the second, where the last one bore nothing."""
_MOST_MISSES = 2
_YOUNGEST = 128
"""A story of fewer samples fits in one episode."""
_PROMISING = 0.9
"""A review that explains this share of y may get a grade from a few more samples."""


@dataclass(frozen=True, slots=True)
class Review:
    """When the next review is due, and what the last one found."""

    first: int
    """The sample of the run's first move."""
    due: int = 0
    misses: int = 0
    """Reviews that added nothing to a model from the episodes."""
    held: OwnFit | None = None
    """The latest, if it gave the model."""

    def offer(self, finder: Finder) -> Offer | None:
        """The stretch to fit, if that is due. A shutdown ends the story, unless the plant began from off."""
        if finder.rings is None or self.misses >= _MOST_MISSES:
            return None
        is_followed = finder.trial and finder.trial.first == self.first and finder.trial.rests_at is None
        if is_followed or finder.samples < max(self.due, self.first + _YOUNGEST):
            return None
        since = 0 if finder.has_rested_off else finder.running_since
        if since > self.first or (finder.stopped_at is not None and not finder.has_rested_off):
            return None
        start = max(self.first - (finder.samples - self.first) // 2, since)
        stretch = finder.rings.between(start, finder.samples)
        return Offer(stretch, "input", self.first, stretch.end, 0, finder.is_open, is_steady=False, is_final=True)

    def after_episode(self, offer: Offer, *, is_sure: bool) -> Self:
        """An episode that reaches back to the first move is as good as a review."""
        return self._put_off(offer, is_idle=is_sure) if offer.stretch.first <= self.first else self

    def after(self, offer: Offer, own: OwnFit, *, is_taken: bool, is_miss: bool) -> Self:
        """After a review."""
        done = replace(self, misses=self.misses + is_miss, held=own if is_taken else None)
        return done._put_off(offer, is_idle=is_miss or own.fit < _PROMISING)

    def _put_off(self, offer: Offer, *, is_idle: bool) -> Self:
        length = max(offer.stretch.end - self.first, 1)
        return replace(self, due=self.first + round(length * (_IDLE_GROWTH if is_idle else _GROWTH)) + 1)
