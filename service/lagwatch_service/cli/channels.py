"""`lagwatch identify --oscillations` on a recording of many channels."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..files.channel_table import GridEvent, Survey, WatchedChannel, first_stamp, survey_of, watch
from ..phrases import duration, plural
from ..readers import Batch, ReadError, ReadOptions, read_file
from ..readers.channels import read_channels
from .oscillation_wording import alarm_text, moment
from .output import Failure, plain, say, tell
from .progress import progress
from .reading import explained, title
from .wording import warning_lines

_NAMED = 3
"""An event names so many of its channels."""


def survey_channels(
    file: str, data: bytes, reading: Mapping[str, Any], settings: Mapping[str, Any]
) -> tuple[Survey | None, bool]:
    """Watch the channels that several --y name, or with no --y every one.

    Returns:
        The survey, unless the file is about one plant or one named signal; and whether the file has one plain y.
    """
    wanted, others = reading.get("y", []), {name: value for name, value in reading.items() if name != "y"}
    roles = [name for name in ("u", "setpoint", "manual", "load") if others.get(name, "none") != "none"]
    if "oscillations" not in settings or isinstance(wanted, str) or (roles and not wanted):
        return None, True
    if roles:
        raise Failure(f"several channels are each watched alone; leave out --{roles[0]}, or give one --y")
    with explained(file):
        options = ReadOptions(**others, needs_u=False, y_alone=True)
        plain_y = None if wanted else _plain_y(data, options)
        if plain_y is not None and plain_y.has_u:
            return None, True
        channels, notes = read_channels(data, options, wanted)
        if not any(len(batch) for _, batch in channels):
            raise Failure(f"{title(file)} holds no samples")
        from .first_use import load_engine  # only now, so that a mistake doesn't wait for Numba

        load_engine()
        start, watched = first_stamp(channels), list[WatchedChannel]()
        with progress("Watching", len(channels), "channels") as tell_progress:
            for channel in channels:
                watched.append(watch(channel, settings, start, notes))
                tell_progress(len(watched))
    return survey_of(watched, start, notes), plain_y is not None


def _plain_y(data: bytes, options: ReadOptions) -> Batch | None:
    try:
        return read_file(data, options)
    except ReadError:
        return None


def tell_survey(file: str, survey: Survey, as_json: bool, report: Path | None) -> None:
    """Print the answer, and write any report."""
    for line in [json.dumps(survey_json(survey), allow_nan=False)] if as_json else _lines(survey):
        say(line)
    for note in survey.notes:
        (tell if as_json else say)(f"Note: {note}")
    if report is not None:
        from ..dashboard.report import render_page

        page = render_page(plain(title(file)), "channels-report.js", _for_the_page(survey))
        report.write_text(page, encoding="utf-8")
        tell(f"Wrote {report}")


def survey_json(survey: Survey) -> dict[str, Any]:
    """The channels, and the events across them."""
    channels = [
        {
            "name": each.name,
            "amplitude": each.largest and each.largest[0],
            "frequency_hz": each.largest and each.largest[1],
            "oscillations": each.oscillations.model_dump(mode="json"),
            "events": [event.model_dump(mode="json") for event in each.events],
            "warnings": [warning.model_dump(mode="json") for warning in each.status.warnings],
        }
        for each in survey.channels
    ]
    return {"channels": channels, "incidents": [event.model_dump(mode="json") for event in survey.events]}


def _for_the_page(survey: Survey) -> dict[str, Any]:
    found = survey_json(survey)
    for channel, each in zip(found["channels"], survey.channels, strict=True):
        channel |= {"signal": each.signal.model_dump(mode="json"), "period": each.status.config.sample_period}
    events = [_event_text(event, survey.start) for event in survey.events]
    return found | {"sentence": _sentence(survey), "told": events, "notes": survey.notes}


def _sentence(survey: Survey) -> str:
    seconds = max(each.seconds_to(each.status.samples + 1) for each in survey.channels)
    events = plural(len(survey.events), "event") if survey.events else "no alarm"
    return f"{plural(len(survey.channels), 'channel')} over {duration(seconds)} raised {events}."


def _event_text(event: GridEvent, start: float | None) -> str:
    named = [f"{each.name} ({each.amplitude:.3g})" for each in event.channels[:_NAMED]]
    more = f" and {len(event.channels) - _NAMED:,} more" if len(event.channels) > _NAMED else ""
    ended = "it stands at the end" if event.end is None else f"cleared {duration(event.end - event.start)} later"
    what = alarm_text(event.kind, event.frequency_hz)
    return f"{moment(start, event.start)}: {what}, in {', '.join(named)}{more}; {ended}"


def _lines(survey: Survey) -> Iterator[str]:
    yield _sentence(survey)
    for event in survey.events:
        yield f"  {_event_text(event, survey.start)}"
    rows = [("Channel", "Amplitude", "Hz", "Alarms", "Least damped mode"), *map(_row, survey.channels)]
    widths = [max(len(row[column]) for row in rows) for column in range(4)]
    yield ""
    for name, *figures, mode in rows:
        aligned = (text.rjust(width) for text, width in zip(figures, widths[1:], strict=True))
        yield "  ".join([name.ljust(widths[0]), *aligned, mode]).rstrip()
    warnings = {warning.detail: warning for each in survey.channels for warning in each.status.warnings}
    yield from (line for warning in warnings.values() for line in warning_lines(warning))


def _row(channel: WatchedChannel) -> tuple[str, ...]:
    found = channel.oscillations
    modes = [*found.modes, *(mode for ringdown in found.ringdowns for mode in ringdown.modes)]
    least = min(modes, key=lambda mode: mode.damping_ratio, default=None)
    sizes = [f"{figure:.3g}" for figure in channel.largest] if channel.largest else ["-", "-"]
    raised = sum(event.type == "alarm" for event in channel.events)
    return (
        channel.name,
        *sizes,
        str(raised),
        f"{least.frequency_hz:.3g} Hz at {least.damping_ratio:.1%}" if least else "",
    )
