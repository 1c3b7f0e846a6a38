"""`lagwatch identify`: the answer for one file."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .flags import FileArgument, file_flags
from .output import Failure, plain, say, tell
from .wording import answer

if TYPE_CHECKING:
    from .offline import Outcome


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
    *,
    reading: dict[str, Any],
    settings: dict[str, Any],
) -> None:
    """Identify the plant behind a file. Needs no server."""
    from ..batch import MAX_MAGNITUDE
    from ..files.fitting import check_settings
    from .reading import explained, load, title

    check_settings(settings)
    if u_before is not None and not abs(u_before) <= MAX_MAGNITUDE:
        raise Failure(f"--u-before takes a finite number, not {u_before}")
    if report is not None:
        _check_report(report, file)
    batch = load(file, reading, settings)

    from .offline import identify_batch  # after the file, so that a mistake doesn't wait for Numba

    with explained(file):
        outcome = identify_batch(batch, settings, u_before)
    if as_json:
        say(json.dumps(_as_json(outcome), allow_nan=False))
    else:
        start = None if batch.t is None else float(batch.t.min())
        for line in answer(title(file), outcome.status, outcome.model, outcome.plot.process, outcome.events, start):
            say(line)
    for note in outcome.notes:
        (tell if as_json else say)(f"Note: {note}")
    if report is not None:
        _write_report(report, plain(title(file)), outcome)
        tell(f"Wrote {report}")


def _as_json(outcome: "Outcome") -> dict[str, Any]:
    model = None if outcome.model is None else outcome.model.model_dump(mode="json")
    process = outcome.plot.process.model_dump(mode="json")
    found = {"status": outcome.status.model_dump(mode="json"), "model": model, "process": process}
    return found | ({"events": [event.model_dump(mode="json") for event in outcome.events]} if outcome.spectrum else {})


def _check_report(report: Path, file: str) -> None:
    """Refuse a place that won't do before the work, not after it."""
    if report.is_dir():
        raise Failure(f"--report needs a file name, and {report} is a folder")
    if not report.parent.is_dir():
        raise Failure(f"--report: there is no folder {report.parent}")
    if file != "-" and report.exists() and report.samefile(file):
        raise Failure("--report would overwrite the data; give it another name, such as report.html")


def _write_report(report: Path, name: str, outcome: "Outcome") -> None:
    from ..dashboard.report import render_report

    result = _as_json(outcome)
    events = [event.model_dump(mode="json") for event in outcome.events]
    history = outcome.history.model_dump(mode="json")
    plot = outcome.plot.model_dump(mode="json")
    spectrum = outcome.spectrum.model_dump(mode="json") if outcome.spectrum else None
    page = render_report(name, result["status"], result["model"], history, events, outcome.notes, plot, spectrum)
    report.write_text(page, encoding="utf-8")
