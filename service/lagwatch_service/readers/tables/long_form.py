"""Tables with one reading a row: a tag, a stamp, a value and perhaps its quality."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...batch import ReadError, TooLarge
from ...phrases import listing, plural, quote
from ..options import ReadOptions
from .cells import STAMPS, CellKind, Row, Source
from .column_names import (
    COUNTER_NAME,
    DEFAULT_NAMES,
    find_name,
    fold,
    is_time_name,
    likely_pair,
    loop_columns,
    names_both,
)
from .columns import Column, gather
from .further import MOST_SPARE, RUN, FurtherColumns, given_roles, load_role, plain_roles, spare_role
from .layout import Layout
from .quality import names_quality

_TAG = re.compile(
    r"_field|entity_id|(?:tag|signal|sensor|variable|metric|point|channel|item|parameter|series|node|field)"
    r"[ _]?(?:name|id|path|index)?|name|topic|key|id|_?measurement|_?_name__|messstelle"
)
_VALUE = re.compile(
    r"(?:_|raw[ _]?|var|float|tag[ _]?)?(?:value|val)(?: ?[(\[].*)?|state|reading|wert|messwert|valeur|valor"
)
_TIMES = ("_time", "last_changed", "last_updated", "sourcetimestamp")
"""The stamp to take where a row has several."""
_INFLUX_OWN = ("", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement")
_MOST_OFFERED = 2000


class LongForm(NamedTuple):
    """Columns by their index. `series` are those that tell InfluxDB's series apart, besides the tag."""

    tag: int
    t: int
    value: int
    date: int | None
    quality: int | None
    series: tuple[int, ...]


class TagError(ReadError):
    """A refusal whose `columns` are the file's tags."""


def find_long_form(layout: Layout, options: ReadOptions) -> LongForm | None:
    """Return the columns of a table in long form, or None if it has a column for each signal."""
    names, kinds = [fold(name) for name in layout.names], layout.kinds()
    if len(names) < 3 or names_both(layout.names, options):
        return None
    times = [c for c, name in enumerate(names) if is_time_name(name) or kinds[c] & STAMPS]
    times = find_name(layout.names, options.t or "\0") or [c for c in times if names[c] in _TIMES][:1] or times
    others = [c for c in range(len(names)) if c not in times and not kinds[c] & STAMPS]
    qualities = [c for c in others if names_quality(names[c])]
    numbers = [c for c in others if kinds[c] & {CellKind.NUMBER, CellKind.SWITCH} and c not in qualities]
    values = [c for c in others if _VALUE.fullmatch(names[c])] or (numbers if len(numbers) == 1 else [])
    words = [c for c in others if kinds[c] == {CellKind.WORD} and c not in values + qualities]
    named = [c for c in others if _TAG.fullmatch(names[c]) and (c in words or names[c].startswith("tag"))]
    tags = [c for c in named if names[c] == "_field"] or [c for c in named if c in words] or named or words[:1]
    rest = [c for c in numbers if c not in values + tags and not COUNTER_NAME.fullmatch(names[c])]
    is_influx = "_field" in names
    if len(values) != 1 or not tags or not times or (rest and not is_influx and not (named and options.u)):
        return None
    dates = [c for c in times if kinds[c] & STAMPS == {CellKind.DATE}]
    t = next((c for c in times if c not in dates), times[0])
    date = dates[0] if dates and CellKind.CLOCK in kinds[t] else None
    series = [c for c, name in enumerate(names) if name == "_measurement" or name not in _INFLUX_OWN]
    quality = qualities[0] if qualities and options.quality != "ignore" else None
    return LongForm(tags[0], t, values[0], date, quality, tuple(series if is_influx else ()))


class Tagged(NamedTuple):
    """One tag's rows, as columns by their index."""

    name: str
    is_given: bool
    columns: dict[int, Column]


def split_by_tag(source: Source, layout: Layout, form: LongForm, options: ReadOptions) -> dict[str, Tagged]:
    """Read the rest of the source. Return the rows of each signal that has a role."""
    codes, tags = array("i"), dict[tuple[str, ...], int]()
    used = [column for column in (form.t, form.value, form.date, form.quality) if column is not None]
    naming = (form.tag, *form.series)

    def note_tag(cells: list[str]) -> None:
        codes.append(tags.setdefault(tuple([cells[c].strip() for c in naming if c < len(cells)]), len(tags)))

    source.rows = _without_headers(source.rows, layout.names)
    layout = replace(layout, head=list(_without_headers(iter(layout.head), layout.names)))
    columns = gather(source, layout, used, replace(options, max_rows=None), each_row=note_tag)
    names = _names_of(list(tags))
    chosen = {}
    for role, (code, is_given) in _with_further(names, options, source.notes).items():
        rows = np.flatnonzero(np.frombuffer(codes, np.int32) == code)
        if options.max_rows is not None and len(rows) > options.max_rows:
            raise TooLarge(f"{quote(names[code])} has more than {plural(options.max_rows, 'row')}; split the table")
        own = {index: column.take(rows) for index, column in columns.items()}
        own[form.value] = replace(own[form.value], label=quote(names[code]))
        chosen[role] = Tagged(names[code], is_given, own)
    return chosen


def _without_headers(rows: Iterator[Row], names: list[str]) -> Iterator[Row]:
    """InfluxDB writes the header again above each series."""
    return (row for row in rows if row[1] != names)


def _names_of(tags: list[tuple[str, ...]]) -> list[str]:
    """Name each series by its tag alone, unless another has the same."""
    plain = [tag[0] if tag else "" for tag in tags]
    return plain if len(set(plain)) == len(plain) else [",".join(tag[1:]) + "." + tag[0] for tag in tags if tag]


def _with_further(names: list[str], options: ReadOptions, notes: list[str]) -> dict[str, FurtherColumns]:
    further: dict[str, int] = {}
    for role, given in given_roles(options):
        if role == RUN:
            raise TagError("a table with one tag a row can't be parted into runs; split the file", option=role)
        if len(found := find_name(names, given)) != 1 or found[0] in further.values():
            tags = listing([quote(name) for name in names], 60)
            problem = f"{quote(given)} must name one tag that has no other role (the tags are {tags})"
            raise TagError(f"{problem}; give {options.spell(role)} another", option=role, columns=names[:_MOST_OFFERED])
        further[load_role(names, found[0]) if role == "load" else role] = found[0]
    free = [code for code in range(len(names)) if code not in further.values()]
    chosen = {role: free[place] for role, place in _choose([names[code] for code in free], options, notes).items()}
    free = [code for code in free if code not in chosen.values()]
    plain = plain_roles(names, free, chosen["y"], options) if "u" in chosen else {}
    if options.keeps_spare and "u" in chosen:
        spare = [code for code in free if code not in plain.values()][:MOST_SPARE]
        plain |= {spare_role(names, code): code for code in spare}
    named = {role: FurtherColumns(code, True) for role, code in (chosen | further).items()}
    return named | {role: FurtherColumns(code, False) for role, code in plain.items() if role != RUN}


def _choose(names: list[str], options: ReadOptions, notes: list[str]) -> dict[str, int]:
    def refuse(problem: str, role: str) -> TagError:
        fix = f"choose with {options.spell('u')} and {options.spell('y')}"
        found = listing([quote(name) for name in names], 60)
        return TagError(f"{problem} (the tags are {found}); {fix}", option=role, columns=names[:_MOST_OFFERED])

    chosen: dict[str, int] = {}
    is_alone = (options.y_alone and not find_name(names, "u")) or (len(names) == 1 and not options.needs_u)
    roles = "y" if fold(options.u or "") == "none" or (is_alone and not options.u) else "uy"
    for role in roles:
        given = getattr(options, role)
        found = next(filter(None, (find_name(names, name) for name in ([given] if given else DEFAULT_NAMES[role]))), [])
        if given and len(found) != 1:
            raise refuse(
                f"{len(found)} tags are named {quote(given)}" if found else f"there is no tag {quote(given)}", role
            )
        if len(found) == 1:
            chosen[role] = found[0]
    if len(set(chosen.values())) < len(chosen):
        raise refuse("u and y are the same tag", "y")
    needed, free = (
        [role for role in roles if role not in chosen],
        [i for i in range(len(names)) if i not in chosen.values()],
    )
    if len(needed) == 1 == len(free):
        chosen[needed[0]] = free[0]
    elif len(needed) == 2 and (pair := loop_columns(names) or likely_pair(names)):
        chosen = dict(zip("uy", pair, strict=True))
    elif needed:
        raise refuse(
            f"each row holds one tag's value, and it isn't clear which is {' and which '.join(needed)}", needed[0]
        )
    if needed:
        notes.append("Took " + " and ".join(f"the tag {quote(names[chosen[role]])} as {role}" for role in needed) + ".")
    return chosen
