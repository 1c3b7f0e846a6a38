"""Choose between the fit of a whole record and a fit of its episodes.

A record that is all one test is best fitted whole: a heat soak, slack and a curved gain show only across its moves. A
log of weeks is mostly a controller answering loads that nobody logged, and only its episodes show the plant.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...record import Floats, Record
from ...screening import stretches
from .. import messages, wording
from ..findings import Finding
from ..joint import fit_runs
from ..results import Process
from . import agreement, controller, jumps
from .agreement import EXPLAINS_ALL, NONE, ONE_TEST, TRUSTED, KeptEpisode, Setup, rank_of
from .finder import OFF, Finder, columns_for
from .open_episode import Offer
from .rings import ROWS, SETPOINT, Stretch, U

_OF_ONE_TEST = 0.75
"""Where one test can't be fitted whole, this share of its episodes must agree."""
_MOST_EPISODES, _MOST_SPELLS = 10, 4
"""The latest so many are fitted."""
_SHORTEST_STOP = 16


def completed(record: Record, whole: Finding, setup: Setup, *, has_runs: bool) -> Finding:
    """The best account of a record, given its whole fit, with the controller that it shows."""
    rows = record.with_columns(columns_for(list(setup.loads))).values
    chosen = None if has_runs or not len(rows) else _by_episodes(rows, whole, setup)
    found = chosen or replace(whole, process=_with_kinds(whole, rows))
    everything = Stretch(rows[:, : SETPOINT + 1], 0, 1)
    scales = () if setup.loop == "open" else (everything.averaged(step) for step in (1, 4, 16, 64))
    return replace(found, process=controller.added(found, controller.find(scales)))


def offers_in(rows: Floats, setup: Setup) -> list[Offer]:
    """Each episode and spell of a record, at its full length."""
    finder, offers = Finder.new(len(setup.loads), is_open=setup.loop == "open"), []
    while finder.samples < len(rows):
        offers += finder.advance(rows[finder.samples :])[1] or []
    finals = [offer for offer in offers + finder.finish() if offer.is_final]
    return list({offer.identity: offer for offer in finals}.values())


def _by_episodes(rows: Floats, whole: Finding, setup: Setup) -> Finding | None:
    """None where the whole fit stands."""
    rank, stops = rank_of(whole.process), _shutdowns(rows[:, U])
    if rank and whole.process.fit >= EXPLAINS_ALL and not stops:
        return None
    if not stops and agreement.names_a_cause(whole.process):
        return None
    offers = offers_in(rows, setup)
    moves = [offer for offer in offers if offer.moves]
    is_one_test = sum(offer.stretch.end - offer.moved_at for offer in moves) >= ONE_TEST * len(rows)
    if is_one_test and rank:
        return None
    # An episode that came to rest is the likelier to be sound.
    chosen = sorted(
        sorted(moves, key=lambda offer: offer.is_steady)[-_MOST_EPISODES:], key=lambda offer: offer.moved_at
    )
    fitted: list[tuple[KeptEpisode, Finding]] = []
    for offer in chosen:
        fitted.append(agreement.fit_alone(offer, setup))
        if is_one_test and sum(not one.own.rank for one, _ in fitted) > (1 - _OF_ONE_TEST) * len(chosen):
            break
    found = _pooled(fitted, setup, least=_OF_ONE_TEST * len(chosen) * is_one_test)
    if (found is None or not rank_of(found.process)) and rank == NONE and len(rows) > 4 * ROWS:
        found = _of_spells([offer for offer in offers if not offer.moves], setup) or found
    if found is not None and rank_of(found.process) and (stops or rank < TRUSTED or found.process.trusted):
        return replace(found, given=whole.given, cleaned=whole.cleaned)
    if stops and not is_one_test:
        edges = [0, *(edge for stop in stops for edge in stop), len(rows)]
        parts = sorted(zip(edges[::2], edges[1::2], strict=True), key=lambda part: part[0] - part[1])[:_MOST_EPISODES]
        running = fit_runs(
            [whole.given[0].between(*part) for part in sorted(parts) if part[0] < part[1]], setup.period, setup.loop
        )
        return replace(running, given=whole.given, cleaned=whole.cleaned)
    return None


def _shutdowns(u: Floats) -> list[tuple[int, int]]:
    """Where a u that is otherwise busy is held at zero. A test from cold, with long spells of cooling, has none."""
    off = np.abs(u) <= OFF * np.quantile(np.abs(np.nan_to_num(u)), 0.9)
    spells = stretches(off[1:] & (u[1:] == u[:-1]))
    spells = spells[spells[:, 1] - spells[:, 0] >= _SHORTEST_STOP]
    if not len(spells) or (spells[0, 0] == 0 and off.mean() > 0.2):
        return []
    running = u[~off & ~np.isnan(u)]
    if len(running) < 2 or np.mean(running[1:] != running[:-1]) < 0.3:
        return []
    return [(start, end + 1) for start, end in spells.tolist() if start]


def _pooled(fitted: list[tuple[KeptEpisode, Finding]], setup: Setup, *, least: float = 0.0) -> Finding | None:
    """One model of the episodes that agree, unless fewer than `least` agree, before and after any change."""
    episodes = [episode for episode, _ in fitted]
    used, earlier = agreement.sort_out(episodes)
    if not used or len(used) + len(earlier) < least:
        return None
    best, found = max(
        (pair for pair in fitted if pair[0] in used), key=lambda pair: (pair[0].own.rank, pair[0].own.fit)
    )
    if sum(one.own.rank > NONE for one in used) < 2 and best.kind == "input" and best.own.rank < TRUSTED:
        return None  # with no controller to explain it, y's other moves speak against a rough fit of one stretch
    if len(used) == 1 and not _stands_alone(best, len(episodes) - len(earlier)):
        return None
    if len(used) > 1:
        together = agreement.fit_together(used, setup)
        found, used = (together, used) if rank_of(together.process) or not best.own.rank else (found, [best])
    if len(used) == 1 and best.may_hide_a_load and found.process.trusted:
        found = replace(found, process=found.process.with_doubt(agreement.ONE_MOVE))
    changes: dict[str, object] = {"episodes": agreement.listed([replace(one, is_used=one in used) for one in episodes])}
    if len(earlier) > 1 or (earlier and earlier[0].own.rank == TRUSTED and not earlier[0].may_hide_a_load):
        gain = wording.figure(float(np.median([one.own.gain for one in earlier])))
        detail = (
            f"The plant changed between samples {earlier[-1].end:,} and {used[0].moved_at + 1:,}. Until then, its "
            f"gain was {gain}. The model is today's."
        )
        changes["warnings"] = [*found.process.warnings, messages.remark("plant_changed", detail)]
    return replace(found, process=found.process.model_copy(update=changes))


def _stands_alone(episode: KeptEpisode, tries: int) -> bool:
    """Whether one episode is enough. Among several that fail, one may fit roughly by chance."""
    return episode.own.rank == TRUSTED or (tries == 1 and episode.is_steady and not episode.own.is_integrating)


def _of_spells(spells: list[Offer], setup: Setup) -> Finding | None:
    """The liveliest spells, at the scale that shows the plant best. One alone may have fitted by chance."""
    spells = sorted(
        (offer for offer in spells if len(offer.stretch) >= ROWS // 2),
        key=lambda offer: -float(np.std(offer.stretch.filled(SETPOINT if offer.kind == "setpoint" else U))),
    )
    firsts = {offer.stretch.step: offer for offer in reversed(spells)}
    tried = [agreement.fit_alone(offer, setup) for _, offer in sorted(firsts.items())]
    fitted = [pair for pair in sorted(tried, key=lambda pair: -pair[0].own.rank) if pair[0].own.rank][:1]
    for offer in spells if fitted else ():
        stretch = offer.stretch
        is_apart = all(stretch.end <= one.first or stretch.first >= one.end for one, _ in fitted)
        if stretch.step == fitted[0][0].step and is_apart and len(fitted) < _MOST_SPELLS:
            fitted.append(agreement.fit_alone(offer, setup))
    found = _pooled(sorted(fitted, key=lambda pair: pair[0].first), setup)
    return found if found and sum(one.used for one in found.process.episodes) > 1 else None


def _with_kinds(whole: Finding, rows: Floats) -> Process:
    """The result of a whole fit, with each run named for what moved in it."""

    def kind(part: Floats) -> Literal["setpoint", "manual", "input"]:
        setpoint, manual = (values[~np.isnan(values)] for values in (part[:, SETPOINT], part[:, -1]))
        if len(manual) and manual.mean() > 0.5:
            return "manual"
        return "setpoint" if len(setpoint) and not jumps.is_held(setpoint) else "input"

    episodes = [one.model_copy(update={"kind": kind(rows[one.first - 1 : one.last])}) for one in whole.process.episodes]
    return whole.process.model_copy(update={"episodes": episodes})
