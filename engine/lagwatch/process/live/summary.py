"""A session's answer in one sentence, or what it waits for."""

from typing import Any

from .. import wording
from ..episodes.finder import Finder
from ..results import excuse
from .guide import Guide

_ENDINGS = {
    "y_limits": "The guided test has stopped, because y left its limits.",
    "gave_up": "The guided test has ended without a trusted model; check the signals, or allow u a wider range.",
}


def of(status: dict[str, Any], finder: Finder, guide: Guide | None) -> str:
    """From the other fields of a status."""
    process, answer = status["process"], status["answer"]
    if answer == "taps":
        return _of_taps(status)
    if guide and guide.ending in _ENDINGS and not answer:
        return _ENDINGS[guide.ending]
    trial = finder.trial if finder.trial and finder.trial.rests_at is None else None
    if answer == "process" or (process and not trial and finder.stopped_at is None):
        return str(process.summary)
    if finder.rings is None:
        return "Waiting for samples."
    if guide and not guide.ending:
        return f"A guided test is under way: hold u at {guide.u:g}."
    if finder.stopped_at is not None:
        return "The plant seems to be shut down; waiting for it to run again."
    if trial:
        awaited = "to settle" if trial.has_response else "to answer"
        return f"Waiting for y {awaited} after the move at sample {trial.last + 1:,}."
    for warning in status["warnings"]:
        if warning.code in ("runaway", "at_limit", "oscillating"):
            return excuse(warning.detail)
    return "Waiting for a move: a change of the setpoint, or a step of u in manual."


def _of_taps(status: dict[str, Any]) -> str:
    delay = (status["estimate"] or status["last_converged"].estimate)["delay"]
    lag, seconds = delay["lag"], delay["seconds"]
    after = f"{lag} tap{'s' * (lag != 1)}" if seconds is None else f"{wording.figure(seconds)} s"
    gain = "" if status["gain"] is None else f", and the gain is {wording.figure(status['gain'])}"
    return f"The taps have converged: the delay is {after}{gain}."
