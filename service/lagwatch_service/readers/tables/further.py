"""The columns beside u and y: the setpoint, the mode, loads, the run, and those that nobody named.

A column that an option names must be readable. One that is taken by its name alone is left out if it isn't.
"""

import re
from typing import NamedTuple

import numpy as np

from lagwatch.record import LOAD, MAX_LOADS

from ...batch import Floats, ReadError
from ...loop_modes import MODE_HINT, manual_of
from ...phrases import plural, quote
from ..options import ReadOptions
from .cells import MISSING
from .column_names import fold, split_unit
from .columns import Column
from .words import means_no_value, switch_value

RUN, SPARE = "run", "spare:"
"""Roles that only a file has. The second comes before the name of a column of numbers that has no other role."""

MOST_SPARE = 24
"""Of a wider table's unnamed columns, only the first so many are read."""
_EXPORTED = re.compile(f"^{LOAD}(?=.)", re.IGNORECASE)
_MOST_RUNS = 1000
_SEPARATOR = r"[._:/ -]"
_NAMES = {
    "setpoint": re.compile(
        rf"(?:(?P<tag>.*){_SEPARATOR})?(?:sp|sv|set[ _-]?point|sollwert|consigne|consigna)(?:[ _]?(?P<number>\d+))?"
    ),
    "manual": re.compile(rf"(?:(?P<tag>.*){_SEPARATOR})?(?:mode|man|manual|aut|auto|automatic)(?P<number>)"),
    RUN: re.compile(r"(?P<tag>)(?:run|experiment|trial|test)(?:[ _]?(?:id|no\.?|nr\.?|number))?(?P<number>)"),
}
_MEANS_MANUAL = re.compile(r"(?:.*[\W_])?man(?:ual)?(?:[\W_]mode)?")
_MEANS_AUTOMATIC = re.compile(r"(?:.*[\W_])?aut(?:o|omatic)?(?:[\W_]mode)?")


class FurtherColumns(NamedTuple):
    """A column's index, or a tag's, and whether an option named it."""

    place: int
    is_given: bool


def given_roles(options: ReadOptions) -> list[tuple[str, str]]:
    """Each option that names a further column, with that name."""
    single = [("setpoint", options.setpoint), ("manual", split_mode(options.manual)[0]), (RUN, options.run)]
    named = [(role, name) for role, name in single if name and fold(name) != "none"]
    return named + [("load", name) for name in options.load]


def split_mode(option: str | None) -> tuple[str | None, str | None]:
    """Split "MODE=0" into the column and the value that means manual."""
    column, mark, value = (option or "").rpartition("=")
    return (column, value.strip()) if mark and column.strip() else (option, None)


def load_role(names: list[str], index: int) -> str:
    """The record's name for a column that is taken as a load."""
    name = _EXPORTED.sub("", names[index].strip())
    return LOAD + (name if name and names.count(names[index]) == 1 else f"column {index + 1}")


def spare_role(names: list[str], index: int) -> str:
    """The same for a column that has no role."""
    return SPARE + load_role(names, index).removeprefix(LOAD)


def plain_roles(names: list[str], free: list[int], y: int, options: ReadOptions) -> dict[str, int]:
    """The free columns whose names make their roles plain, for the roles that no option settles."""
    found = {}
    for role in _NAMES:
        columns = [index for index in free if _is_named(role, names[index], names[y])]
        if getattr(options, role) is None and len(columns) == 1:
            found[role] = columns[0]
    exported = [index for index in free if _EXPORTED.match(names[index])]
    return found | {load_role(names, index): index for index in exported[:MAX_LOADS] if not options.load}


def names_run(name: str) -> bool:
    """Tell whether a name is that of a column which numbers the experiments."""
    return _is_named(RUN, name, "")


def _is_named(role: str, name: str, y_name: str) -> bool:
    """A tag or a number in the name must be y's too, or the column may be another loop's."""
    match = _NAMES[role].fullmatch(split_unit(name)[0])
    if not match or _EXPORTED.match(name):
        return False
    y_name = split_unit(y_name)[0]
    is_same_tag = not match["tag"] or re.match(rf"{re.escape(match['tag'])}(?:{_SEPARATOR}|$)", y_name)
    return bool(is_same_tag and (not match["number"] or re.findall(r"\d+", y_name)[-1:] == [match["number"]]))


def parse_mode(column: Column, options: ReadOptions, notes: list[str], *, is_given: bool) -> Floats:
    """1.0 where the loop is in manual, and 0.0 where it isn't.

    Words such as AUTO and MAN speak for themselves. The option or the column's name tells what 1 or "on" means.
    """
    name, wanted = fold(column.label), split_mode(options.manual)[1]
    one_is_manual = not _MEANS_AUTOMATIC.fullmatch(name)
    is_plain = not one_is_manual or bool(_MEANS_MANUAL.fullmatch(name))
    absent = MISSING | {word.strip().lower() for word in options.missing}
    example = options.spell("manual", f"{column.label.strip(chr(39))}=VALUE")
    cells, meanings, is_guessed = list(column.cells()), {}, False
    for cell in dict.fromkeys(cells):
        text, level = cell.strip().lower(), _level(cell)
        if text in absent or means_no_value(text):
            meanings[cell] = np.nan
        elif wanted is not None:
            meanings[cell] = float(text == wanted.lower() or (level is not None and level == _level(wanted)))
        elif level in (0, 1) and (is_plain or is_given):
            meanings[cell], is_guessed = float(level == one_is_manual), name != "manual"
        elif level is None and (mode := manual_of(fold(text).rstrip("."))) is not None:
            meanings[cell] = mode
        else:
            problem = f"is no known mode; write {MODE_HINT}, or give the value that means manual as {example}"
            raise column.refuse(cells.index(cell), problem, "manual")
    if wanted is not None and 1.0 not in meanings.values():
        notes.append(f"No cell of {column.label} is {quote(wanted)}, so the loop was taken as never in manual.")
    if is_guessed:
        notes.append(f"In {column.label}, {int(one_is_manual)} was taken as manual; {example} names another value.")
    return np.array([meanings[cell] for cell in cells], np.float64)


def _level(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return switch_value(cell)


def parse_runs(column: Column, t: Floats | None, *, is_given: bool) -> Floats:
    """Number the runs from 0. One ends where the label changes, and an empty cell continues it."""
    labels: list[str] = []
    runs = np.empty(len(column))
    for row, cell in enumerate(column.cells()):
        if not labels or cell.strip() not in ("", labels[-1]):
            labels.append(cell.strip())
        runs[row] = len(labels) - 1
    # A column called run may only say whether a machine is running, or label the parts of one unbroken log.
    restarts = t is None or bool(np.any(np.diff(t)[np.diff(runs) > 0] < 0))
    if not is_given and not (restarts and 1 < len(labels) == len(set(labels)) < len(runs) / 2):
        raise ReadError("it labels no runs")
    if len(labels) > _MOST_RUNS:
        problem = f"column {column.label} would part the rows into {plural(len(labels), 'run')}"
        raise ReadError(f"{problem}; at most {_MOST_RUNS} are taken, each in rows of its own", option=RUN)
    return runs
