"""`lagwatch identify`: the answer for one file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .flags import FileArgument, file_flags
from .output import Failure, plain, say, tell
from .process_wording import Faceplate, process_lines
from .wording import answer

if TYPE_CHECKING:
    from lagwatch import Config, Process, Tuning

    from ..batch import Batch
    from ..files.answer import FileAnswer
    from ..files.passes import Report


@file_flags
def identify(
    file: FileArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the status and the models as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="OUT.html", help="Also write one self-contained page of plots.")
    ] = None,
    u_before: Annotated[
        float | None,
        typer.Option("--u-before", metavar="NUMBER", help="Where u rested, for a log that begins just as u steps."),
    ] = None,
    validate: Annotated[
        str | None, typer.Option("--validate", metavar="FILE", help="Score the process model on this other record.")
    ] = None,
    form: Annotated[
        Literal["PI", "PID"] | None,
        typer.Option("--tune", case_sensitive=False, help="The controller's form. [default: what the plant needs]"),
    ] = None,
    closed_loop_time: Annotated[
        float | None,
        typer.Option("--closed-loop-time", metavar="TIME", help="The tuned loop's time constant; longer is calmer."),
    ] = None,
    u_span: Annotated[
        float | None, typer.Option("--u-span", metavar="NUMBER", help="The range of u that the controller calls 100%.")
    ] = None,
    y_span: Annotated[float | None, typer.Option("--y-span", metavar="NUMBER", help="The same for y.")] = None,
    *,
    reading: dict[str, Any],
    settings: dict[str, Any],
) -> None:
    """Identify the plant behind a file. Needs no server."""
    from ..batch import MAX_MAGNITUDE
    from ..files.answer import TAPS_SETTINGS, answer_file
    from ..files.fitting import check_settings
    from ..files.process_fit import score_of
    from ..readers import ReadOptions
    from .reading import contents, explained, load, title

    if "loads" in settings:
        raise Failure("--loads declares a session's loads; name a file's columns with --load")
    check_settings(settings)
    if u_before is not None and not abs(u_before) <= MAX_MAGNITUDE:
        raise Failure(f"--u-before takes a finite number, not {u_before}")
    for flag, value in (("--closed-loop-time", closed_loop_time), ("--u-span", u_span), ("--y-span", y_span)):
        if value is not None and not 1 / MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:
            raise Failure(f"{flag} takes a number above 0, not {value}")
    if report is not None:
        _check_report(report, [file, validate or file])
    with explained(file):  # a wrong flag is named before a long file is read
        ReadOptions(**{name: value for name, value in reading.items() if name != "y"})
    data, more = contents(file), dict[str, Any]()
    if "oscillations" in settings:
        from .channels import survey_channels, survey_json, tell_survey

        survey, has_plain_y = survey_channels(file, data, reading, settings)
        if survey and not (has_plain_y and (as_json or len(survey.channels) == 1)):
            return tell_survey(file, survey, as_json, report)
        more = survey_json(survey) if survey else {}
    batch = load(file, reading, settings, spare="oscillations" not in settings, data=data)
    other = None if validate is None else load(validate, reading, settings)

    with explained(file):
        found = answer_file(batch, settings, u_before, needs_taps=as_json, working=_working)
    process, scored = found.plot.process, None
    if validate is not None and other is not None:
        with explained(validate):
            fit = score_of(process, found.status.config, other) if process.gain else None
        more["validate"] = {"file": plain(title(validate)), "fit": fit}
        scored = None if fit is None else f"{fit:.1%} on {title(validate)}"
    tuning, faceplate = _tuning(process, form, closed_loop_time), Faceplate(u_span, y_span)
    if form or closed_loop_time or faceplate.is_scaled:
        more["tuning"] = tuning and tuning.model_dump() | {"entered": faceplate.settings(tuning, process.unit)}

    if as_json:
        say(json.dumps(_as_json(found) | more, allow_nan=False))
    else:
        for line in answer(
            *(title(file), found.status, found.model, process, found.events),
            start=None if batch.t is None else float(batch.t.min()),
            told=list(process_lines(process, tuning, faceplate, scored)),
            wants_taps=bool(TAPS_SETTINGS & settings.keys()) and settings.get("method") != "auto",
        ):
            say(line)
    for note in found.notes:
        (tell if as_json else say)(f"Note: {note}")
    if report is not None:
        _write_report(report, plain(title(file)), found, batch)
        tell(f"Wrote {report}")


@contextmanager
def _working(config: "Config", rows: int) -> Iterator["Report"]:
    """Show the progress of a pass through the engine, and before it that of compiling the taps' kernels."""
    from .progress import progress

    if config.method != "process":
        from .first_use import load_engine  # only now, so that neither a mistake nor a step test waits for Numba

        load_engine()
    with progress("Identifying", rows) as report:
        yield report


def _tuning(process: "Process", form: Literal["PI", "PID"] | None, closed_loop_time: float | None) -> "Tuning | None":
    advised = process.tuning or process.cautious_tuning
    if advised is None or not (form or closed_loop_time):
        return advised
    try:
        return process.tune(form or ("PID" if advised.td else "PI"), closed_loop_time)
    except ValueError as error:
        raise Failure(
            str(error).replace("closed_loop_time", "--closed-loop-time").replace("form=", "--tune ")
        ) from None


def _as_json(found: "FileAnswer") -> dict[str, Any]:
    """The model that answers comes first."""
    process = found.plot.process
    models = {"process": process.model_dump(mode="json"), "model": found.model and found.model.model_dump(mode="json")}
    if found.model and found.status.state == "converged" and not process.trusted:
        models = dict(reversed(models.items()))
    events = {"events": [event.model_dump(mode="json") for event in found.events]} if found.spectrum else {}
    return models | {"status": found.status.model_dump(mode="json")} | events


def _check_report(report: Path, files: list[str]) -> None:
    """Refuse a place that won't do before the work, not after it."""
    if report.is_dir():
        raise Failure(f"--report needs a file name, and {report} is a folder")
    if not report.parent.is_dir():
        raise Failure(f"--report: there is no folder {report.parent}")
    if report.exists() and any(file != "-" and report.samefile(file) for file in files):
        raise Failure("--report would overwrite the data; give it another name, such as report.html")


def _write_report(report: Path, name: str, found: "FileAnswer", batch: "Batch") -> None:
    from ..dashboard.report import render_report
    from ..files.labels import labels_of
    from ..readers import regularize
    from ..signal_plot import plot_of_y

    result = _as_json(found)
    events = [event.model_dump(mode="json") for event in found.events]
    history = found.history.model_dump(mode="json")
    plot = found.plot.model_dump(mode="json")
    spectrum = found.spectrum.model_dump(mode="json") if found.spectrum else None
    config, start = found.status.config, None if batch.t is None else float(batch.t.min())
    signal = plot_of_y(config, regularize(batch, config.sample_period)[0], start).model_dump() if spectrum else None
    page = render_report(
        name, result["status"], result["model"], history, events, found.notes, plot, spectrum, signal, labels_of(batch)
    )
    report.write_text(page, encoding="utf-8")
