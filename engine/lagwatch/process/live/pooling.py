"""The model of the episodes that agree: when it can be announced, and when it no longer holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...results import StatusWarning
from ...screening import held
from ..episodes import agreement
from ..episodes.agreement import (
    AMPLE,
    APPROXIMATE,
    BORNE_OUT,
    NONE,
    SEEN_OUT,
    TRUSTED,
    UNCONFIRMED,
    Agreement,
    KeptEpisode,
    OwnFit,
    Setup,
    rank_of,
)
from ..episodes.open_episode import Offer
from ..episodes.rings import Rings, U
from ..findings import Finding
from .learner import Context, Learner, Lesson
from .whole_story import Review

_BRIEF = 4.0
"""A spell of fewer response times shows too little of a plant to be set against another."""
_UPSET = 0.25
"""A controller that has moved u by this share of an episode's move, unasked, has met a load."""
_ANOTHER_PLANT = 1.5
"""An announced model gives way to a gain that differs by this factor only through a change."""

_AT_ODDS = StatusWarning(
    code="uncertain",
    blocking=True,
    detail="Two moves give different models, so a load spoilt one of them or the plant isn't linear. Make another.",
)


class FittedOffer(NamedTuple):
    """An offer with its own fit."""

    offer: Offer
    episode: KeptEpisode
    """With the grade that it has beside the others."""
    own: OwnFit
    finding: Finding


class _Candidate(NamedTuple):
    """The model that the latest episode suggests, with any others that agree."""

    finding: Finding
    used: list[KeptEpisode]
    doubt: StatusWarning | None
    """Why it can't be trusted, however well it fits."""


def weighed(learner: Learner, new: KeptEpisode, context: Context) -> KeptEpisode:
    """An episode with no better a grade than its length and the earlier ones allow."""
    own = new.own
    if own.rank == TRUSTED and not _is_borne_out(new, learner.episodes):
        new = replace(new, own=replace(own, rank=APPROXIMATE))
    if not new.moves and new.end - new.first < _BRIEF * own.span:
        new = replace(new, own=replace(own, rank=NONE, fit=0.0))
    if learner.is_sure and learner.process and rank_of(learner.process):
        return agreement.weighed_against(new, learner.process, context.setup)
    return new


def by_episodes(
    grown: Learner, before: Sequence[KeptEpisode], fitted: FittedOffer, sorted_out: Agreement, context: Context
) -> Lesson:
    """Fit all that agree. `grown` has the new episode among its own, which were those `before`."""
    (offer, new, own, finding), (used, earlier), model = fitted, sorted_out, grown.process
    announced = context.own_fit(model) if model and grown.is_sure else None
    # Episodes that overturn spoilt ones are no change, if they agree with the model.
    starts_anew = bool(earlier) and not (announced and new.agrees_with(replace(new, own=announced)))
    doubt = UNCONFIRMED if new.own.rank < TRUSTED else _AT_ODDS if new not in used else None
    if not doubt and new.may_hide_a_load and (earlier or not _is_undisturbed(new, before, context.rings)):
        doubt = agreement.ONE_MOVE
    candidate = _Candidate(finding, used, doubt)
    if is_pooled := new in used and len(used) > 1 and bool(offer.is_final or offer.is_steady or own.rank):
        candidate = _pooled(candidate, new, own, context.setup)
    found = context.own_fit(candidate.finding.process)
    if announced and context.allows_change and not starts_anew and found.gain_beside(announced) > _ANOTHER_PLANT:
        # Where the episodes behind the announced model have been let go, there is no earlier group to tell a change by.
        starts_anew = is_pooled and found.rank == TRUSTED and all(one.own.rank for one in candidate.used)
        starts_anew &= len(candidate.used) > 1 and not any(one.is_used for one in candidate.used)
        candidate = candidate if starts_anew else candidate._replace(used=[])
    has_changed = grown.is_sure and starts_anew
    review = (None if has_changed else grown.review) or Review((candidate.used or [new])[0].moved_at)
    learner = Learner(
        episodes=tuple(one for one in grown.episodes if not (earlier or starts_anew) or one.first >= used[0].first),
        process=None if starts_anew else model,
        is_sure=grown.is_sure and not starts_anew,
        fits=grown.fits + is_pooled,
        # A spell that disagrees needs the next to bear it out.
        paces={} if grown.is_sure and new.own.rank and new not in used else grown.paces,
        fruitless=0 if own.rank else grown.fruitless + 1,
        review=review,
    )
    if review.held and model and not _outranks(candidate, review.held):
        learner = learner.showing(model, candidate.used)
    elif new in learner.episodes and _gives_way(learner, candidate, new):
        process = context.with_controller(candidate.finding, model)
        if process.trusted and candidate.doubt and not learner.is_sure:
            process = process.with_doubt(candidate.doubt)
        review, learner = replace(review, held=None), learner.showing(process, candidate.used * (new in candidate.used))
    else:
        learner = _unmoved(learner, new, own)
    return Lesson(replace(learner, review=review.after_episode(offer, is_sure=learner.is_sure)), has_changed)


def _gives_way(learner: Learner, candidate: _Candidate, new: KeptEpisode) -> bool:
    """A model whose only episode has grown, and no longer bears it out, is withdrawn."""
    is_held = learner.review and learner.review.held
    is_borne = learner.is_sure or is_held or any(one.own.rank for one in learner.episodes)
    has_none = learner.process is None or not rank_of(learner.process) or not is_borne
    return has_none or (new in candidate.used and bool(rank_of(candidate.finding.process)))


def _unmoved(learner: Learner, new: KeptEpisode, own: OwnFit) -> Learner:
    """The model stands, unless it rests on one episode that is no better than the one that contradicts it."""
    assert learner.process is not None
    shown, is_rival = learner.used, not learner.is_sure and new in learner.episodes and new.is_steady
    if is_rival and len(shown) == 1 and own.rank >= shown[0].own.rank:
        return learner.showing(learner.process.with_refusal(_AT_ODDS), [])
    return learner.showing(learner.process, shown)


def _is_undisturbed(new: KeptEpisode, before: Sequence[KeptEpisode], rings: Rings | None) -> bool:
    """Whether the loop has met no load before an episode, and no earlier fit says otherwise."""
    earlier = [one for one in before if one.is_steady]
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


def _is_borne_out(new: KeptEpisode, before: Sequence[KeptEpisode]) -> bool:
    """Whether a fit is likely to last: a slow lag begins as a ramp, and a heat soak as a quick lag."""
    own, length = new.own, new.end - new.moved_at
    is_ample = length >= AMPLE * (own.span + new.step)
    is_at_rest = new.is_steady and not (new.is_open and new.moves == 1 and length < SEEN_OUT * own.span)
    if not own.is_integrating and (is_at_rest or (is_ample and not new.moves)):
        return True
    if length < (SEEN_OUT if new.moves else AMPLE / 2) * own.span:
        return False
    has_turned = new.moves != 1 and 2 * length >= AMPLE * own.span if new.is_open else new.is_steady
    if own.is_integrating and not (is_ample or has_turned):
        return False
    return any(
        one.own.rank and one.own.is_integrating == own.is_integrating and one.own.gain_beside(own) < BORNE_OUT
        for one in before
        if 1.3 * (one.end - new.moved_at) <= length
    )


def _pooled(alone: _Candidate, new: KeptEpisode, own: OwnFit, setup: Setup) -> _Candidate:
    """One fit of all the episodes that agree, unless it does worse than the new one's `own`."""
    together = agreement.fit_together(alone.used, setup)
    if rank_of(together.process) < min(own.rank, APPROXIMATE):
        return alone._replace(used=[new])
    is_confirmed = any(one.own.rank == TRUSTED or one.is_steady for one in alone.used)
    return _Candidate(together, alone.used, None if is_confirmed else UNCONFIRMED)


def _outranks(candidate: _Candidate, review: OwnFit) -> bool:
    """Whether the episodes' model should replace a review's. Each alone may show a slow lag as a ramp, and
    rough ones may share the fault for which the review was refused."""
    found = candidate.finding.process
    is_sound = found.trusted and not candidate.doubt and found.integrating <= review.is_integrating
    return is_sound and (review.rank > NONE or any(one.own.rank == TRUSTED for one in candidate.used))
