"""Run a whole file through the engine, with no service."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagwatch import Config, Event, Identifier, Model, ProcessPlot, Spectrum, Status, Trace

from ..files.fitting import suited
from ..files.process_fit import plot_of
from ..files.trial import best_pass, choices
from ..readers import Batch
from .first_use import load_engine
from .progress import progress


@dataclass(frozen=True, slots=True)
class Outcome:
    """All that is known about a file at its end. `model` is None while warming up."""

    status: Status
    model: Model | None
    plot: ProcessPlot
    history: Trace
    events: list[Event]
    notes: list[str]
    spectrum: Spectrum | None


def identify_batch(batch: Batch, given: Mapping[str, Any], u_before: float | None = None) -> Outcome:
    """Identify the plant behind a file, with the settings that were given and the rest fitted to it."""
    load_engine()
    config, batch, notes = suited(batch, given)
    plant, events = _feed(config, batch, given)
    notes += choices(config, config := plant.config)
    if "on_change" not in given and plant.run > 1 and plant.status().state == "warming_up":
        notes.append("Too few samples follow the last change for a new run, so --on-change report was used.")
        plant, events = _feed(config.model_copy(update={"on_change": "report"}), batch, ["decimate"])
    status = plant.status()
    if plant.run > 1:
        changes = [event.sample for event in events if event.type == "changed"]
        how_often = f"{len(changes):,} times, last " if len(changes) > 1 else ""
        notes.append(
            f"The plant changed {how_often}at sample {changes[-1]:,}; the answer is for the samples since then."
        )
    numbers = 1 + (np.arange(len(batch)) if batch.seq is None else batch.seq)
    plot = plot_of(config, numbers, batch.u, batch.y, u_before)
    model, spectrum = plant.model() if status.estimate else None, plant.spectrum() if status.oscillations else None
    return Outcome(status, model, plot, plant.history(), events, notes, spectrum)


def _feed(config: Config, batch: Batch, given: Container[str]) -> tuple[Identifier, list[Event]]:
    with progress("Identifying", len(batch)) as report:
        done = best_pass(config, batch, given, report).advance()
    return done.plant, done.events
