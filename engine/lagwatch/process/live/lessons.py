"""Fit an offer, and choose between two accounts of the plant: the whole story's, and that of the episodes that agree.

The story comes first wherever it fits closely. The episodes answer where it doesn't, as in most loops' logs.
"""

from collections.abc import Sequence
from dataclasses import replace

from ..episodes import agreement
from ..episodes.agreement import BORNE_OUT, TRUSTED, KeptEpisode, OwnFit, has_warning
from ..episodes.open_episode import Offer
from ..findings import Finding
from ..results import Process
from . import pooling, whole_story
from .learner import Context, Learner, Lesson

_FAR_OFF = 1.25
"""A gain that is too small by this factor is a fifth off, which a trusted one must not be."""


def taught(learner: Learner, offer: Offer, context: Context) -> tuple[Lesson, OwnFit]:
    """Learn from an episode or a spell. Return its own fit too."""
    alone, finding = agreement.fit_alone(offer, context.setup)
    new = pooling.weighed(learner, alone, context)
    episodes = agreement.with_episode(learner.episodes, new)
    used, earlier = sorted_out = agreement.sort_out(
        episodes, allows_change=context.allows_change or not learner.is_sure, is_announced=learner.is_sure
    )
    grown, review = replace(learner, episodes=tuple(episodes), fits=learner.fits + 1), learner.review
    is_at_odds = bool(new.own.rank and (earlier or new not in used))
    if context.rings and review and new.moves and (review.is_alive or is_at_odds):
        told = (*(one for one in episodes if not one.overlaps(new)), new)
        story = whole_story.fitted(told, context.rings, context.setup) if len(told) > 1 else None
        grown = replace(grown, fits=grown.fits + (story is not None))
        # An episode that reaches back to the first move is the story.
        if (story or len(told) == 1) and whole_story.is_close((story or finding).process, told):
            grown = replace(grown, episodes=told, review=review.after_episode(offer, is_sure=learner.is_sure))
            return _by_story(grown, story or finding, new.end, context), alone.own
        if story:
            grown = _after_loose_story(grown, story.process, new.end, context)
    # Where each move has its own gain, only a group that is like none of the known ones shows a change.
    is_new_plant = earlier and not any(_is_familiar(one, learner) for one in used)
    if grown.rests_on_story and not is_new_plant and (standing := _standing(grown, context)):
        return Lesson(standing), alone.own
    fitted = pooling.FittedOffer(offer, new, alone.own, finding)
    return pooling.by_episodes(grown, learner.episodes, fitted, sorted_out, context), alone.own


def reviewed(learner: Learner, offer: Offer, context: Context) -> tuple[Lesson, OwnFit]:
    """Learn from all since the first move. Return its own fit too."""
    assert learner.review is not None
    assert learner.process is not None
    before, review, (whole, story) = learner.process, learner.review, agreement.fit_alone(offer, context.setup)
    learner = replace(learner, fits=learner.fits + 1)
    if whole_story.is_close(story.process, [one for one in learner.episodes if one.end > whole.first]):
        return _by_story(learner, story, whole.end, context), whole.own
    review, found = review.made(
        whole, story.process, context.own_fit(before), learner.episodes, is_sure=learner.is_sure
    )
    if found is not None:
        process = context.with_controller(replace(story, process=found), before)
        process = process.model_copy(update={"episodes": before.episodes})
        learner = replace(learner, process=process, is_sure=process.trusted, rests_on_story=False)
    return Lesson(replace(learner, review=review)), whole.own


def held_to_announcement(before: Learner, lesson: Lesson, context: Context) -> Lesson:
    """Raise a change where small steps have taken the model far from the one that was announced."""
    learner = lesson.learner
    if not learner.is_sure:
        return lesson._replace(learner=replace(learner, announced=None))
    assert learner.process is not None
    found = context.own_fit(learner.process)
    announced = found if lesson.has_changed or before.announced is None else before.announced
    is_trusted = found.rank == TRUSTED
    leeway = 1 if is_trusted or not found.gain else 1 + 2 * found.gain_std / abs(found.gain)
    if context.allows_change and found.rank and found.gain_beside(announced) > _FAR_OFF * leeway:
        return Lesson(replace(learner, is_sure=is_trusted, announced=found if is_trusted else None), has_changed=True)
    return lesson._replace(learner=replace(learner, announced=announced))


def _by_story(learner: Learner, story: Finding, end: int, context: Context) -> Lesson:
    """Take a close fit of the whole story. The plant is as it was, but the gain that was announced may not stand."""
    assert learner.review is not None
    assert learner.process is not None
    before, episodes = learner.process, learner.episodes
    found, latest = context.own_fit(story.process), context.own_fit(before)
    learner = replace(learner, review=learner.review.after_story(end, found), fruitless=0)
    has_changed = learner.is_sure and found.gain_beside(learner.announced or latest) > _FAR_OFF
    # A load can bend a story a little, so a rough one unseats a model only by telling why the gains differ.
    has_other_gain = found.gain_beside(latest) > BORNE_OUT or _differ(episodes, latest)
    is_news = found.rank == TRUSTED or (has_warning(story.process, "nonlinear") and has_other_gain)
    if (learner.is_sure and not is_news) or (has_changed and not context.allows_change):
        return Lesson(learner.showing(before, learner.used or episodes))
    learner = replace(learner, is_sure=learner.is_sure and not has_changed, rests_on_story=True)
    process = context.with_controller(story, before)
    process = process if learner.is_sure else whole_story.with_doubts(process, episodes, latest, context.setup)
    return Lesson(learner.showing(process, episodes), has_changed)


def _after_loose_story(learner: Learner, found: Process, end: int, context: Context) -> Learner:
    """Count a story that loads have spoilt, or keep its reason for having no model. A change is for the episodes."""
    assert learner.review is not None
    if agreement.names_a_cause(found) and not learner.is_sure:
        review = learner.review.after_story(end, context.own_fit(found))
        return replace(learner, process=found, review=review, rests_on_story=False)
    is_miss = whole_story.is_miss(found, learner.episodes, is_sure=learner.is_sure)
    review = learner.review.after_story(end, None) if is_miss else learner.review
    rests_on_story = learner.rests_on_story and not has_warning(found, "plant_changed")
    return replace(learner, review=review, rests_on_story=rests_on_story)


def _standing(learner: Learner, context: Context) -> Learner | None:
    """A story's model stands while an episode that it explains, or one like that, has another gain by itself."""
    assert learner.process is not None
    explained = [one for one in learner.episodes if one.is_used or _is_familiar(one, learner)]
    standing = learner.showing(learner.process, explained)
    return standing if _differ(standing.used, context.own_fit(learner.process)) else None


def _is_familiar(episode: KeptEpisode, learner: Learner) -> bool:
    return any(one.own.rank and one.agrees_with(episode) for one in learner.used)


def _differ(episodes: Sequence[KeptEpisode], model: OwnFit) -> bool:
    return any(one.own.rank and one.own.gain_beside(model) > _FAR_OFF for one in episodes)
