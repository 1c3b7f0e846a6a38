"""Put a study, its verdict and its tuning together as a `Process`."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..result_base import StatusWarning
from . import closed_loop, loads, messages, overlay, tuning, usage, verdict, wording
from .interpretation import Reading, read
from .plant import Floats, Plant
from .replay import Replay, replay, validation
from .results import Episode, Grade, Load, Overlay, Process, Resonance, excuse
from .runs import Loop, Run
from .study import Study
from .terms import regress
from .uncertainty import gains_by_run

_GRADES: list[Grade] = ["none", "approximate", "trusted"]


@dataclass(frozen=True)
class Subject:
    """What was asked to be fitted."""

    given: list[Run]
    screened: list[Run]
    usable: list[int]
    """The runs in which both signals move, by their place."""
    period: float | None
    loop: Loop
    turn: float | None
    """A whole turn of y, if it is an angle that was unwrapped."""


@dataclass(frozen=True)
class Finding:
    """A result, with what it was made from."""

    process: Process
    given: list[Run]
    cleaned: list[Run]
    """The same runs, with their faults made missing."""
    run_gains: list[tuple[float, float]] = field(default_factory=list)
    """Each run's own gain and its standard error, in the units of `process`. The error is infinite if it gives none."""
    replay: Replay | None = None
    plant: Plant | None = None
    """In samples."""
    pid: tuning.Pid | None = None

    def overlay(self, first: int = 1) -> Overlay:
        """The record and the model's response, for a plot whose first sample has this number."""
        drawn = overlay.overlay(self.given, self.cleaned, self.replay, first)
        return drawn.model_copy(update={"episodes": self.process.renumbered(first).episodes})

    def with_overlay(self) -> Process:
        """The result, with what its `plot` needs."""
        self.process._overlay = self.overlay()
        return self.process


def blank(subject: Subject, reason: StatusWarning) -> Finding:
    """For a record in which there is nothing to fit."""
    names = dict.fromkeys(name for run in subject.given for name in run.loads)
    unused = [Load(name=name, used=False, reason="There is no model.") for name in names]
    warnings = [reason, *_notes(subject, subject.screened)]
    process = _process(Plant(0.0, gain=0.0), subject.period, "none", warnings, loads=unused)
    return Finding(process, subject.given, subject.screened, [(0.0, math.inf)] * len(subject.given))


def finding(subject: Subject, study: Study) -> Finding:
    """For a record that was fitted."""
    period, reading = subject.period, read(study)
    plant, unit = reading.plant, (period or 1) ** reading.plant.integrators
    grade, warnings = verdict.Verdict(study, reading, subject.loop, period).judge()
    pid = None
    if grade != "none":
        others = [*tuning.doubted(plant, reading.gain_error, reading.dead_time_error), *reading.rivals]
        if (pid := tuning.recommend(plant, others, cautious=grade == "approximate")) is None:
            grade, warnings = "none", [messages.UNTUNABLE]
    advised = None if pid is None else closed_loop.tuning_of(plant, pid, period)

    cleaned, run_gains = list(subject.screened), [(0.0, math.inf)] * len(subject.given)
    gain = plant.gain / unit
    for index, run, (share, error) in zip(
        subject.usable, study.cleaned, gains_by_run(study.fit, study.noise), strict=True
    ):
        cleaned[index], run_gains[index] = run, (share * gain, error * abs(gain))
    replayed = replay(study.fit, study.cleaned)
    actuator = reading.actuator
    if actuator is not None and actuator.gain_above is not None and actuator.gain_below is not None:
        slopes = {"gain_above": actuator.gain_above / unit, "gain_below": actuator.gain_below / unit}
        actuator = actuator.model_copy(update=slopes)
    process = _process(
        plant,
        period,
        grade,
        warnings + _notes(subject, cleaned),
        gain_error=reading.gain_error,
        dead_time_std=reading.dead_time_error * (period or 1),
        fit=replayed.fit,
        drift=replayed.drift,
        actuator=None if grade == "none" else actuator,
        tuning=advised if grade == "trusted" else None,
        cautious_tuning=advised if grade == "approximate" else None,
        loads=_loads(study, reading, grade, pid, period),
        episodes=[_episode(run, *each) for run, each in zip(subject.given, run_gains, strict=True)],
        validation=None if grade == "none" else validation(study),
    )
    process = process.model_copy(update={"offset": _offset(process, study, reading)})
    return Finding(process, subject.given, cleaned, run_gains, replayed, plant, pid)


def _process(
    plant: Plant,
    period: float | None,
    grade: Grade,
    warnings: list[StatusWarning],
    gain_error: float = 0.0,
    **details: Any,
) -> Process:
    shown = plant.in_units_of(1 / (period or 1))
    rings = shown.rings and Resonance(frequency=wording.ringing_frequency(shown), damping_ratio=shown.damping_ratio)
    described = wording.describe(plant, period, gain_error if grade == "approximate" else None)
    return Process(
        gain=shown.gain,
        gain_std=min(gain_error, 1e6) * abs(shown.gain),
        dead_time=shown.dead_time,
        time_constants=shown.time_constants,
        integrating=shown.integrating,
        integrators=shown.integrators,
        lead=shown.lead,
        resonance=rings or None,
        unit="s" if period else "samples",
        sample_period=period,
        numerator=shown.numerator,
        denominator=shown.denominator,
        trusted=grade == "trusted",
        grade=grade,
        warnings=warnings,
        summary=excuse(warnings[0].detail) if grade == "none" else described,
        **{"dead_time_std": 0.0, "fit": 0.0, "tuning": None, **details},
    )


def _episode(run: Run, gain: float, error: float) -> Episode:
    used = math.isfinite(error)
    known = np.flatnonzero(np.isfinite(run.y)).tolist() or [0, len(run) - 1]
    return Episode(
        first=run.first + known[0] * run.step + 1,
        last=run.first + (known[-1] + 1) * run.step,
        kind="setpoint" if run.loop == "closed" else "input",
        gain=gain if used else None,
        gain_std=error if used else None,
        used=used,
    )


def _loads(study: Study, reading: Reading, grade: Grade, pid: tuning.Pid | None, period: float | None) -> list[Load]:
    fitted = {
        name: (plant, error) for (name, plant), error in zip(study.fit.model.loads, study.load_errors, strict=True)
    }
    alike, found = loads.alike(study.blocks), []
    for name in study.blocks.loads:
        if name not in fitted:
            reason = "It moves with another input." if name in alike else "The record shows no effect of it on y."
            found.append(Load(name=name, used=False, reason=reason))
            continue
        plant, error = fitted[name]
        share = min(error / (abs(plant.gain + plant.direct) + 1e-100), 1e6)
        own = min(grade, verdict.grade_of(share), _GRADES[1 if name in alike else 2], key=_GRADES.index)
        plant = plant.in_units_of(1 / study.blocks.samples)
        shown = plant.in_units_of(1 / (period or 1))
        advice = "Its effect on y isn't known well enough."
        cancels = advice if pid is None or own == "none" else closed_loop.feedforward(reading.plant, pid, plant, period)
        found.append(
            Load(
                name=name,
                used=True,
                grade=own,
                gain=shown.gain + shown.direct,
                gain_std=share * abs(shown.gain + shown.direct),
                direct=shown.direct,
                dead_time=shown.dead_time,
                time_constants=shown.time_constants,
                integrating=shown.integrating,
                feedforward=None if isinstance(cancels, str) else cancels,
                reason=cancels if isinstance(cancels, str) else None,
            )
        )
    return found


def _offset(process: Process, study: Study, reading: Reading) -> float:
    """What puts a simulation of the last run on its y, once its start is forgotten."""
    run = study.cleaned[-1]
    known = np.isfinite(run.y)
    if process.integrating:
        return float(np.median(run.y[known][:5]))
    # Over blocks, as a simulation of every sample would take longer than the fit.
    run = run.with_step(study.blocks.samples)
    left: Floats = run.y - usage.simulated(process, replace(run, u_before=study.cleaned[-1].rest))
    time = np.arange(len(run), dtype=np.float64) * run.step
    known = np.isfinite(left) & (time + run.first >= (reading.change or (0,))[0])
    if not known.any():
        return 0.0
    columns = np.array([np.ones(len(run)), *reading.plant.decays(time)[: int(study.fit.form.start != "rest")]])
    return float(regress(columns[:, known], left[known])[0])


def _notes(subject: Subject, cleaned: list[Run]) -> list[StatusWarning]:
    notes = []
    if count := sum(
        np.count_nonzero(run.lacks_beside(given)) for run, given in zip(cleaned, subject.given, strict=True)
    ):
        samples = "1 sample was" if count == 1 else f"{count:,} samples were"
        detail = f"{samples} left out of the fit as sentinels, spikes or frozen values."
        notes.append(messages.remark("samples_set_aside", detail))
    if subject.turn is not None:
        detail = (
            f"y is an angle that wraps every {wording.figure(subject.turn)}, so it was counted on from turn to turn."
        )
        notes.append(messages.remark("angle_unwrapped", detail))
    return notes
