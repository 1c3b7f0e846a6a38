"""What column names and units mean."""

import re
import unicodedata

from ..options import ReadOptions

DEFAULT_NAMES = {"u": ("u", "input"), "y": ("y", "output"), "seq": ("seq",)}
LIKELY_NAMES = {
    "u": re.compile(
        r"(?:[uv][ _(]?)?in\)?|u ?\d+|.*\b(?:input(?:s|data|signal|\d+)?|eingang|entr[ée]e|entrada|ingresso)\b.*"
    ),
    "y": re.compile(
        r"(?:[uvy][ _(]?)?out\)?|y ?\d+|.*\b(?:output(?:s|data|signal|\d+)?|ausgang|sortie|salida|uscita)\b.*"
    ),
}
"""Names that only settle which of two columns is which."""
_ACTUATOR = re.compile(
    r"(?:.*[\W_])?(?:valve|heater|heating|pump|relay|fan|burner|boiler|damper|pwm|duty|ventil)(?:[\W_\d].*)?"
)
_SURROUNDINGS = re.compile(r"(?:.*[\W_])?(?:amb(?:ient)?|outside|outdoor|set[ _]?point|sp|sv)(?:[\W_\d].*)?")
_LOOP_TAGS = {"u": re.compile(r"(?:.*[._:/ ])?(?:mv|op|co)"), "y": re.compile(r"(?:.*[._:/ ])?pv")}
"""How control systems end the tags of a controller's output and its measurement."""
COUNTER_NAME = re.compile(r"|#|[ikn]|id|idx|index|n[or]\.?|record|row|sample(?:s| ?n[or]\.?| ?number)?|unnamed: [\d.]+")

_SECONDS = {
    "ps picosecond": (1, 10**12),
    "ns nsec nanosecond": (1, 10**9),
    "us \u03bcs usec \u03bcsec micro microsecond": (1, 10**6),
    "ms msec milli millisecond": (1, 1000),
    "s sec second seconde sekunde sekunden segundo": (1, 1),
    "min minute minuten": (60, 1),
    "h hr hour stunden heure": (3600, 1),
    "d day tage jour": (86400, 1),
}
_TIME_UNITS = {word + s: ratio for words, ratio in _SECONDS.items() for word in words.split() for s in ("", "s")}
_TIME_NAME = re.compile(
    r"(?:(?:elapsed|rel|relative|abs|absolute|unix|epoch|utc|local|sample|sampling|log|run|system)[ _.-]?)?"
    r"(?:t|ts|time|time[ _-]?stamp|stamp|date|date[ _/&-]*time|elapsed|epoch|time[ _]of[ _]day"
    r"|x-axis|x_value|_time|t_stamp|tout|samplinginstants"
    r"|zeit|uhrzeit|zeitstempel|datum|temps|horodatage|heure|tiempo|fecha|hora|tempo|tijd|tid|czas"
    r"|время|дата|时间|時間|時刻|시간)"
    r"(?:[ _.-]?(?:utc|local|elapsed|unix|epoch))?"
)
_BRACKETED = re.compile(r"(.*?)\s?[(\[{]([^()\[\]{}]*)[)\]}]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _]in[ _]| ?/ ?|, ?|[ _.-])([^\W_]+)")
_UNIT = (
    r"(?:[pnu\u03bcmcdhkMG]?(?:V|A|W|Wh|VA|[vV]ar|Hz|Pa|bar|N|Nm|J|m|g|s|l|L|T|F|H|S|K|Ω|[oO]hms?|rad|mol|Vpp|Vrms)"
    r"|(?:°|[dD]eg(?:rees?)?[ _]?)[CFK]?|C|%(?: ?RH)?|-|dB[A-Za-z]?|pH|RN|TS|Smp|Avg"
    r"|(?i:(?:milli)?volts?|amps?|amperes?|watts?|celsius|kelvin|percent|rpm|psi[ag]?|pp[mb]|p\.?u\.?|a\.?u\.?|counts?"
    r"|lux|lbf?|ft|in|gpm|lpm|units?|sequence|samples?|seconds?|secs?|min|minutes?|h|hr|hours?|days?|utc))"
    r"(?:\^?-?[1-3])?"
)
_UNIT_CELL = re.compile(rf"[(\[{{].*[)\]}}]|(?:{_UNIT}|1(?=/))(?:[/*·. ]{_UNIT})*|(?i:[ymdhs]{{2,4}}[-:/.].*)")


def fold(name: str) -> str:
    """Bring a name to the form in which names are compared."""
    return " ".join(unicodedata.normalize("NFKC", name[:200]).casefold().split()).strip("'\"\ufeff")


def split_unit(name: str) -> tuple[str, str]:
    """Split "Time (ms)", "time_ms" or "t/ms" into a folded name and unit. Only time units need no brackets."""
    name = fold(name)
    if match := _BRACKETED.fullmatch(name):
        return match[1].rstrip("_"), match[2].strip()
    if name.startswith("in ") and name[3:] in _TIME_UNITS:
        return "time", name[3:]
    if (match := _SUFFIXED.fullmatch(name)) and match[2] in _TIME_UNITS:
        return match[1], match[2]
    return name, ""


def time_unit(name: str, unit: str) -> tuple[str, tuple[int, int] | None]:
    """Return the unit that a column's name or units row gives, and, for a time, its length as a ratio of seconds."""
    base, found = split_unit(name)
    found = found or fold(unit).strip("()[]{}- ") or (base if base in _TIME_UNITS else "")
    return found, _TIME_UNITS.get(found)


def is_time_name(name: str) -> bool:
    """Tell whether a name is one that columns of stamps have."""
    base, _ = split_unit(name)
    return bool(_TIME_NAME.fullmatch(base)) or (len(base) > 3 and base in _TIME_UNITS)


def is_unit(cell: str) -> bool:
    """Tell whether a cell is a unit: anything in brackets, or a common symbol."""
    return len(cell) <= 40 and bool(_UNIT_CELL.fullmatch(unicodedata.normalize("NFKC", cell).strip()))


def find_name(names: list[str], wanted: str) -> list[int]:
    """Return the columns that `wanted` names, by the strictest comparison that finds any."""
    folded = fold(wanted)
    return (
        [i for i, name in enumerate(names) if name.strip() == wanted.strip()]
        or [i for i, name in enumerate(names) if fold(name).replace(" ", "") == folded.replace(" ", "")]
        or [i for i, name in enumerate(names) if split_unit(name)[0] == folded]
        or [i for i, name in enumerate(names) if fold(name).endswith("." + folded.removeprefix("."))]
    )


def loop_columns(names: list[str]) -> tuple[int, int] | None:
    """Return the columns of u and y, if the names are the tags of just one control loop."""
    u, y = ([i for i, name in enumerate(names) if _LOOP_TAGS[role].fullmatch(split_unit(name)[0])] for role in "uy")
    return (u[0], y[0]) if len(u) == len(y) == 1 else None


def names_actuator(name: str) -> bool:
    """Tell whether a name is that of something which a controller moves."""
    return bool(_ACTUATOR.fullmatch(fold(name)) or _LOOP_TAGS["u"].fullmatch(fold(name)))


def names_surroundings(name: str) -> bool:
    """Tell whether a name is that of a signal which is logged beside the plant's output: the weather, or a setpoint."""
    return bool(_SURROUNDINGS.fullmatch(fold(name)))


def names_frequency(name: str) -> bool:
    """Tell whether a name is that of a grid's frequency, and not of its rate of change."""
    return bool(re.search(r"(?<!d)freq", fold(name)))


def likely_pair(names: list[str]) -> tuple[int, int] | None:
    """Return the places of u and y, if there are two names and just one of them is like an input's."""
    like_u = [names_actuator(name) or bool(LIKELY_NAMES["u"].fullmatch(fold(name))) for name in names]
    return {(True, False): (0, 1), (False, True): (1, 0)}.get(tuple(like_u))  # type: ignore[arg-type]


def is_own_time_name(name: str) -> bool:
    """Tell whether a name is that of one signal's stamps among others', such as "Time 2", "t_y" or "Valve time"."""
    words = re.split(r"[\W_\d]+", split_unit(name)[0].strip("0123456789 ._"))
    return is_time_name(name) or (len(words) <= 3 and any(is_time_name(word) for word in (words[0], words[-1])))


def names_both(cells: list[str], options: ReadOptions) -> bool:
    """Tell whether a row names the input and the output, and so is the header."""
    for role, given in (("u", options.u), ("y", options.y)):
        wanted = DEFAULT_NAMES[role] if given is None or given.strip().isdecimal() else (given,)
        if not any(find_name(cells, name) for name in wanted):
            return False
    return len(cells) > 1


def names_period(name: str) -> bool:
    """Tell whether a name that passes for that of stamps is also what people call the sample period."""
    is_spelt_out = re.fullmatch(r"sampl(?:e|ing)[ _.-]?time", split_unit(name)[0])
    return name.strip().startswith(("Ts", "TS")) or bool(is_spelt_out)
