"""All that Lagwatch has to say about one file, with no service."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np

from lagwatch import Config, Event, Model, ProcessPlot, Spectrum, Status, Trace

from ..batch import Batch
from .fitting import suited
from .other_inputs import OTHER_INPUT, as_flags, with_other_inputs
from .passes import Pass, Report, best_pass, choices
from .process_fit import plot_of_batch

TAPS_SETTINGS = frozenset(Config.model_fields) - {"sample_period", "loop", "u_range", "y_range", "loads"}
"""Whoever gives one of these wants the samples to pass through an identifier."""
_FEW_STEPS = 12
"""With the energy of fewer equal moves than this, each tap rests on too few rows to add to a process model."""

Working = Callable[[Config, int], AbstractContextManager[Report | None]]
"""Is entered with the settings and the count of rows just before a pass through the engine."""


@dataclass(frozen=True, slots=True)
class FileAnswer:
    """All that is known about a file at its end. `model` is None where the taps have none."""

    status: Status
    plot: ProcessPlot
    notes: list[str]
    model: Model | None = None
    history: Trace = field(default_factory=lambda: Trace(sample=[], d=[], m=[], snr_db=[]))
    events: list[Event] = field(default_factory=list)
    spectrum: Spectrum | None = None


def answer_file(
    read: Batch,
    given: Mapping[str, object],
    u_before: float | None = None,
    *,
    needs_taps: bool = True,
    working: Working = lambda *_: nullcontext(),
) -> FileAnswer:
    """Identify the plant behind a file, with the settings that were given and the rest fitted to it.

    Unless the caller `needs_taps`, a step test that the process model answers never reaches the compiled engine.
    """
    config, batch, notes = suited(read, given)
    plot = plot_of_batch(config, batch, u_before)
    plot = with_other_inputs(plot, read, config, u_before, as_flags)
    is_settled = plot.process.grade != "none" or plot.process.warnings[0].code == OTHER_INPUT
    is_enough = is_settled and not TAPS_SETTINGS & given.keys() and _is_few_steps(batch)
    if not needs_taps and (is_enough or (config.method == "process" and config.oscillations is None)):
        return FileAnswer(_status_of(plot, config, batch), plot, [note for note in notes if "max_length" not in note])
    with working(config, len(batch)) as report:
        done = best_pass(config, batch, given, report).advance()
        notes += choices(config, done.config)
        if "on_change" not in given and config.method == "taps" and _ends_with_nothing(done):
            notes.append("Too few samples follow the last change for a new run, so --on-change report was used.")
            done = Pass(done.config.model_copy(update={"on_change": "report"}), batch, report).advance()
    plant, status = done.plant, done.plant.status()
    if plant.run > 1 and (TAPS_SETTINGS & given.keys() or plot.process.grade == "none" or status.state == "converged"):
        changes = [event.sample for event in done.events if event.type == "changed"]
        how_often = f"{len(changes):,} times, last " if len(changes) > 1 else ""
        what = "the taps are" if plot.process.grade != "none" and config.method == "taps" else "the answer is"
        notes.append(f"The plant changed {how_often}at sample {changes[-1]:,}; {what} for the samples since then.")
    model, spectrum = plant.model() if status.estimate else None, plant.spectrum() if status.oscillations else None
    return FileAnswer(status, plot, notes, model, plant.history(), done.events, spectrum)


def _ends_with_nothing(done: Pass) -> bool:
    return done.plant.run > 1 and done.plant.status().state == "warming_up"


def _is_few_steps(batch: Batch) -> bool:
    moves = np.diff(batch.u[np.isfinite(batch.u)])
    squares = (moves / (np.abs(moves).max(initial=0) or 1)) ** 2
    return bool(squares.sum() ** 2 <= _FEW_STEPS * (squares @ squares))


def _status_of(plot: ProcessPlot, config: Config, batch: Batch) -> Status:
    """The status of a session of the process model alone that has looked once, at the file's end."""
    process, rows = plot.process, int(np.count_nonzero(np.isfinite(batch.u + batch.y)))
    samples = len(batch) if batch.seq is None else int(batch.seq.max(initial=-1)) + 1
    return Status(
        state="converged" if process.trusted else "estimating",
        run=1,
        samples=samples,
        rows=rows,
        missing=samples - rows,
        outliers=0,
        samples_needed=0,
        converged_at=samples if process.trusted else None,
        config=config.model_copy(update={"method": "process"}),
        warnings=process.warnings,
        estimate=None,
        last_converged=None,
        process=process,
        answer=None if process.grade == "none" else "process",
        summary=process.summary,
    )
