"""Flags that several commands share. Those for settings are generated from `Config`, so the two can't drift apart."""

import functools
import inspect
import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, get_origin

import typer
from pydantic import ValidationError

from lagwatch import Config

from .output import Failure

FileArgument = Annotated[
    str, typer.Argument(metavar="FILE", help="Text, xlsx, JSON, Parquet, WAV, COMTRADE or .mat; - for stdin.")
]
SessionArgument = Annotated[str, typer.Argument(metavar="SESSION", help="The session's id.")]
UrlOption = Annotated[
    str | None,
    typer.Option("--url", metavar="URL", help="The service. [default: LAGWATCH_URL, or http://127.0.0.1:8000]"),
]

_READING: dict[str, tuple[Any, str | None, str]] = {
    "u": (str, "COLUMN", "The input: a column's name or number from 1, or a tag."),
    "y": (
        list[str],
        "COLUMN",
        "The output. With identify --oscillations, repeat it, or leave it out for every channel.",
    ),
    "setpoint": (str, "COLUMN", "The loop's setpoint; none takes none. [default: a column that is plainly it]"),
    "manual": (str, "COLUMN[=VALUE]", "The loop's mode, as words such as AUTO and MAN, or with the value for manual."),
    "load": (list[str], "COLUMN", "A measured disturbance, or another input. Repeat it for up to 8."),
    "run": (str, "COLUMN", "What tells the experiments apart, where a file holds several."),
    "t": (str, "COLUMN", "The time stamps; none ignores them."),
    "seq": (str, "COLUMN", "The sample numbers; none ignores them."),
    "decimal": (Literal["point", "comma"], None, "The decimal mark."),
    "date_order": (Literal["dmy", "mdy", "ymd"], None, "How to read a date such as 01/02/2026."),
    "encoding": (str, "NAME", "The character set, such as cp1252."),
    "sheet": (str, "SHEET", "A workbook's sheet: a name, or a number from 1."),
    "between": (
        Literal["interpolate", "hold", "missing"],
        None,
        "What y is between its values. missing also leaves u's empty cells missing. [default: judged from the file]",
    ),
    "time_zone": (str, "ZONE", "The zone of dates that name none, such as Europe/Berlin."),
    "missing": (list[str], "WORD", "A word or a number that stands for a missing value. Repeat it for more."),
    "quality": (Literal["use", "ignore"], None, "Whether values flagged as bad are missing. [default: use]"),
}
_LIMITS = tuple[float, float]
_SETTING_TYPES: dict[str, tuple[Any, str]] = {
    "noise_variance": (str, "V|MIN,MAX[,STEP_DB]"),
    "decimate": (str, "NUMBER|auto"),
    "oscillations": (str, "[JSON]"),
    "loads": (list[str], "NAME"),
    "probe": (str, "JSON"),
    "sample_period": (float, "SECONDS"),
    "u_range": (_LIMITS, "LOW HIGH"),
    "y_range": (_LIMITS, "LOW HIGH"),
}
_JSON_TAKEN = {
    "oscillations": """nothing, or JSON such as '{"band": [0.1, 1]}'""",
    "probe": """JSON such as '{"low": 40, "high": 60}'""",
}
_SETTING_HELP = {
    "oscillations": "Watch y for oscillations. JSON may set window, band, min_damping, min_amplitude, max_amplitude.",
    "loads": "The name of a load that a session's samples may carry. Repeat it for more.",
    "probe": 'Guide a test within limits such as {"low": 40, "high": 60}, which may also set y_limits.',
    "max_length": "M: taps 0 to M - 1 are searched. [default: 128, or less for a short file]",
    "decimate": "Samples averaged into one tap, or auto. [default: 1, or auto where 1 gives no sound answer]",
    "sample_period": "Seconds between samples. [default: from the file's stamps]",
    "noise_variance": "Give the noise variance, or a range to search. Either implies white noise. [default: estimated]",
}


def flag(name: str) -> str:
    """Spell a setting or a reader's option as its flag."""
    return "--" + name.replace("_", "-")


def as_flags(settings: Mapping[str, Any]) -> str:
    """Spell settings with plain values as they would be typed."""
    return " ".join(f"{flag(name)} {value}" for name, value in settings.items())


def file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reading` and `settings` parameters with flags; it gets dicts of those that were typed."""
    return _with_flags(command, _READING)


def setting_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for a command that has only `settings`."""
    return _with_flags(command, {})


def _with_flags(command: Callable[..., None], options: dict[str, tuple[Any, str | None, str]]) -> Callable[..., None]:
    @functools.wraps(command)
    def gather(**values: Any) -> None:
        reading, settings = (
            {name: value for name in names if (value := values.pop(name)) is not None}
            for names in (options, Config.model_fields)
        )
        if len(reading.get("y", ())) == 1:
            reading["y"] = reading["y"][0]
        values |= {"reading": reading} if options else {}
        if "noise_variance" in settings:
            settings["noise_variance"] = _variance(settings["noise_variance"])
        if "decimate" in settings:
            settings["decimate"] = _block_size(settings["decimate"])
        for name in _JSON_TAKEN.keys() & settings.keys():
            settings[name] = _json_object(name, settings[name])
        try:
            command(**values, settings=settings)
        except ValidationError as error:
            if error.title != Config.__name__:
                raise
            raise Failure(_explain(error)) from None

    parameters = [
        *(each for name, each in inspect.signature(command).parameters.items() if name not in ("reading", "settings")),
        *(_option(name, *details) for name, details in options.items()),
        *map(_setting, Config.model_fields),
    ]
    gather.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gather.__annotations__ = {each.name: each.annotation for each in parameters}
    return gather


def _option(name: str, kind: Any, metavar: str | None, text: str) -> inspect.Parameter:
    spelling = f"{flag(name)}/{flag('no_' + name)}" if kind is bool else flag(name)
    option = typer.Option(spelling, metavar=metavar, help=text, show_default=False)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _setting(name: str) -> inspect.Parameter:
    field = Config.model_fields[name]
    plain = field.annotation is bool or get_origin(field.annotation) is Literal
    kind, metavar = _SETTING_TYPES.get(name, (field.annotation, None if plain else "NUMBER"))
    default = "" if field.default is None else f" [default: {str(field.default).lower()}]"
    return _option(name, kind, metavar, _SETTING_HELP.get(name, f"{field.description}{default}"))


def _variance(text: str) -> float | dict[str, float]:
    try:
        numbers = [float(part) for part in text.split(",")]
        if len(numbers) == 1:
            return numbers[0]
        return dict(zip(("min", "max", "step_db")[: len(numbers)], numbers, strict=True))
    except ValueError:
        raise Failure(f"--noise-variance takes a number, MIN,MAX or MIN,MAX,STEP_DB, not {text!r}") from None


def _block_size(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise Failure(f"--decimate takes a whole number or auto, not {text!r}") from None


def _json_object(name: str, text: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(text), dict):
            return value
    raise Failure(f"{flag(name)} takes {_JSON_TAKEN[name]}, not {text!r}")


def with_bare_flags_filled(arguments: Sequence[str]) -> list[str]:
    """Let --oscillations stand with no value, which the parser has no way to allow."""
    return [
        f"{word}={{}}" if word == "--oscillations" and not following.lstrip().startswith("{") else word
        for word, following in zip(arguments, [*arguments[1:], ""], strict=False)
    ]


def _explain(error: ValidationError) -> str:
    """Say what is wrong with the first bad setting, in terms of its flag."""
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if not first["loc"]:
        return re.sub("|".join(rf"\b{name}\b" for name in Config.model_fields), lambda name: flag(name[0]), message)
    if first["loc"][0] in _JSON_TAKEN:
        return ": ".join([flag(str(first["loc"][0])), *map(str, first["loc"][1:2]), message])
    if first["type"] == "value_error":
        return f"{flag(str(first['loc'][0]))}: {message}"
    message = re.sub(r"0\.0{6,}\d+|\d{10,}", lambda number: f"{float(number[0]):g}", message)
    return f"{flag(str(first['loc'][0]))} {message}, not {first['input']}"
