"""Decide which columns are the input, the output, the stamps and the sample numbers."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

from ...batch import ReadError
from ...phrases import listing, quote
from ..options import ReadOptions
from .cells import STAMPS, CellKind
from .column_names import (
    COUNTER_NAME,
    DEFAULT_NAMES,
    LIKELY_NAMES,
    find_name,
    fold,
    is_own_time_name,
    is_time_name,
    loop_columns,
    names_actuator,
    names_frequency,
    names_surroundings,
    split_unit,
    time_unit,
)
from .further import MOST_SPARE, FurtherColumns, given_roles, load_role, names_run, plain_roles, spare_role
from .layout import Layout
from .quality import flags_for, quality_columns


@dataclass(frozen=True, slots=True)
class Roles:
    """Columns by their index. `date` goes with a `t` that holds only the time of day.

    `t_of_u` is given where u has stamps of its own. `t` is then y's.
    """

    u: int | None
    y: int
    t: int | None = None
    date: int | None = None
    seq: int | None = None
    t_of_u: int | None = None
    quality_of_u: int | None = None
    quality_of_y: int | None = None
    further: dict[str, FurtherColumns] = field(default_factory=dict)
    """The other signals, by their roles."""
    stamps_of: dict[str, int] = field(default_factory=dict)
    """Their stamps, where each signal has its own."""
    quality_of: dict[str, int | None] = field(default_factory=dict)

    @property
    def needed(self) -> list[int]:
        """The columns that every row must have."""
        own = self.u, self.y, self.t, self.date, self.seq, self.t_of_u, self.quality_of_u, self.quality_of_y
        given = [choice.place for choice in self.further.values() if choice.is_given]
        return [index for index in own if index is not None] + given

    @property
    def wanted(self) -> list[int]:
        """The columns that are of use where they can be read."""
        others = *(choice.place for choice in self.further.values()), *self.stamps_of.values()
        return [index for index in (*others, *self.quality_of.values()) if index is not None]


def find_roles(layout: Layout, options: ReadOptions, notes: list[str]) -> Roles:
    """Take columns as the options give them, then by name, then by what is left. Choices go into `notes`."""
    return _Chooser(layout, options, notes).choose()


def _stamps_beside(times: list[int], column: int) -> int:
    return max(c for c in times if c < column) if times[0] == 0 else min(c for c in times if c > column)


class _Chooser:
    def __init__(self, layout: Layout, options: ReadOptions, notes: list[str]) -> None:
        self.layout, self.options, self.notes = layout, options, notes
        self.taken: dict[str, int] = {}
        self.further: dict[str, int] = {}
        self.rows, self.kinds = layout.first_rows, layout.kinds()
        self.qualities = quality_columns(layout)
        self.needs_u = fold(options.u or "") != "none" or bool(find_name(layout.names, "none"))

    def choose(self) -> Roles:
        ignored = {role for role in ("t", "seq") if fold(getattr(self.options, role) or "") == "none"}
        ignored |= set() if self.needs_u else {"u"}
        for role in ("u", "y", "t", "seq"):
            if (wanted := getattr(self.options, role)) is not None and role not in ignored:
                self.taken[role] = self._given(role, wanted)
        for role, wanted in given_roles(self.options):
            column = self._given(role, wanted)
            self.further[load_role(self.layout.names, column) if role == "load" else role] = column
        self._take_likely()
        for role in ("u", "y", "seq"):
            if role not in self.taken:
                self._take_named(role)
        if self.needs_u and "u" not in self.taken and self._is_y_alone():
            self.needs_u = False
        self._take_loop()
        own_times = [] if self.options.t else self._stamps_for_each_signal()
        times = own_times or self._time_columns()
        if "t" not in ignored and not own_times:
            self._take_time(times)
        rest = [column for column in self._free() if column not in times + self.qualities]
        signals = [column for column in rest if not names_run(self.layout.names[column])]
        self._take_rest(signals if len(signals) >= len({"u", "y"} - self.taken.keys()) else rest)
        taken = {role: column for role, column in self.taken.items() if role not in ignored}
        if own_times:
            taken |= self._own_stamps(own_times, taken)
        flags = [column for column in self.qualities if column in self._free() and self.options.quality != "ignore"]
        qualities = {f"quality_of_{role}": flags_for(self.layout, flags, taken[role]) for role in "uy" if role in taken}
        further = self._choose_further([column for column in rest if column in self._free()])
        roles = Roles(**{"u": None, **taken, **qualities}, further=further)  # type: ignore[arg-type]
        stamps = {role: _stamps_beside(own_times, one.place) for role, one in further.items()} if own_times else {}
        if "t_of_u" not in taken and any(stamps[role] != roles.t for role in stamps if further[role].is_given):
            roles = replace(roles, t_of_u=roles.t if "u" in taken else None)
        # A lone column of flags is u's and y's.
        own = {role: flags_for(self.layout, flags, one.place) for role, one in further.items() if len(flags) > 1}
        if roles.t_of_u is None:
            further = {role: one for role, one in further.items() if stamps.get(role, roles.t) == roles.t}
        return replace(roles, further=further, stamps_of=stamps, quality_of=own)

    def _choose_further(self, free: list[int]) -> dict[str, FurtherColumns]:
        names = self.layout.names
        found = plain_roles(names, free, self.taken["y"], self.options) if "u" in self.taken else {}
        numeric = [c for c in free if self.kinds[c] & {CellKind.NUMBER, CellKind.SWITCH} and c not in found.values()]
        if self.options.keeps_spare and "u" in self.taken and self.layout.header is not None:
            spare = [c for c in numeric if not self._is_counter(c)][:MOST_SPARE]
            found |= {spare_role(names, c): c for c in spare}
        given = {role: FurtherColumns(column, True) for role, column in self.further.items()}
        return given | {role: FurtherColumns(column, False) for role, column in found.items()}

    def _stamps_for_each_signal(self) -> list[int]:
        """Return the columns of stamps, if each stands beside values of its own; otherwise none."""
        names, free = self.layout.names, self._free()
        written = [c for c in free if CellKind.DATETIME in self.kinds[c]] or [
            c for c in free if CellKind.CLOCK in self.kinds[c]
        ]
        counted = [c for c in free if is_own_time_name(names[c]) and min(self._steps(c), default=0) > 0]
        for times in (written, [c for c in counted if not self._is_temperature(c, False)]):
            apart = all(b - a > 1 for a, b in pairwise(times))
            # Stamps come before each signal's values, or after them, at an even pace.
            if len(times) > 1 and apart and (times[0] == 0) != (times[-1] == len(names) - 1):
                return times
        may_lack_stamps = written and written[0] > 1 and 0 in free and is_own_time_name(names[0])
        if may_lack_stamps and not any(row and row[0].strip() for _, row in self.layout.head):
            problem = "column 1 is named like stamps, and is empty; export it again, or name the stamps of all rows"
            raise ReadError(f"{problem} with {self.options.spell('t')}", option="t")
        return []

    def _own_stamps(self, times: list[int], taken: dict[str, int]) -> dict[str, int]:
        of_y = _stamps_beside(times, taken["y"])
        if "u" not in taken or (of_u := _stamps_beside(times, taken["u"])) == of_y:
            return {"t": of_y}
        self.notes.append(
            f"Took column {of_u + 1} as the stamps of u, and column {of_y + 1} as those of y. If the rows are pairs, "
            f"name one column with {self.options.spell('t')}."
        )
        return {"t": of_y, "t_of_u": of_u}

    def _free(self) -> list[int]:
        used = {*self.taken.values(), *self.further.values()}
        return [column for column in range(len(self.kinds)) if column not in used]

    def _refuse(self, problem: str, role: str, fix: str) -> ReadError:
        names = self.layout.names
        if self.layout.header is None:
            first = self.rows[0] if self.rows else []
            found = "with no header, the columns begin " + listing(
                [f"{n}: {quote(cell)}" for n, cell in enumerate(first[: len(names)], 1)]
            )
        else:
            found = "the columns are " + listing([f"{n}: {quote(name)}" for n, name in enumerate(names, 1)])
        return ReadError(f"{problem} ({found}); {fix}", option=role, columns=self.layout.choices)

    def _given(self, role: str, wanted: str) -> int:
        text = wanted.strip()
        if text.isdecimal() and text in self.layout.names and self._numbers_are_names():
            found = [self.layout.names.index(text)]
            self.notes.append(f"Took the column named {quote(text)}, which is column {found[0] + 1}, as {role}.")
        elif text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(self.kinds):
            found = [int(text) - 1]
        else:
            found = find_name(self.layout.names, text) or find_name(list(self.layout.titles), text)
        option = self.options.spell(role)
        if not found:
            raise self._refuse(f"there is no column {quote(text)}", role, f"give {option} one of those, or its number")
        if len(found) > 1:
            raise self._refuse(f"{len(found)} columns are named {quote(text)}", role, f"give {option} a number")
        for other, column in (self.taken | self.further).items():
            if column == found[0]:
                problem = f"column {self.layout.label(column)} is given as both {other.partition(':')[0]} and {role}"
                raise self._refuse(problem, role, f"give {option} another")
        return found[0]

    def _numbers_are_names(self) -> bool:
        """Tell whether every number among the options is a column's name, as where a scope's channels are 1 and 2."""
        given = [(getattr(self.options, role) or "").strip() for role in ("u", "y", "t", "seq")]
        return all(self.layout.names.count(text) == 1 for text in given if text.isdecimal())

    def _take_likely(self) -> None:
        for role, name in self.layout.likely.items():
            column, is_wanted = self.layout.names.index(name), role != "u" or not self.options.y_alone
            if is_wanted and getattr(self.options, role) is None and column in self._free():
                (self.taken if role in ("u", "y") else self.further)[role] = column
                self.notes.append(f"Took column {quote(name)} as {role}; {self.options.spell(role)} names another.")

    def _take_named(self, role: str) -> None:
        free = set(self._free())
        for name in DEFAULT_NAMES[role]:
            found = [column for column in find_name(self.layout.names, name) if column in free]
            if len(found) > 1:
                problem = f"{len(found)} columns are named {quote(name)}"
                raise self._refuse(problem, role, f"give {self.options.spell(role)} a number")
            if found:
                self.taken[role] = found[0]
                return

    def _is_y_alone(self) -> bool:
        """A grid's frequency, chosen from among several other columns, has no input among them."""
        if self.options.y_alone or self.options.needs_u or "y" not in self.taken:
            return self.options.y_alone
        others = [
            c for c in self._free() if CellKind.NUMBER in self.kinds[c] and not is_time_name(self.layout.names[c])
        ]
        return names_frequency(self.layout.names[self.taken["y"]]) and len(others) > 1

    def _take_loop(self) -> None:
        pair = loop_columns(self.layout.names)
        if pair and self.needs_u and not {"u", "y"} & self.taken.keys() and set(pair) <= set(self._free()):
            self.taken["u"], self.taken["y"] = pair
            u, y = map(self.layout.label, pair)
            self.notes.append(f"Took the controller's output, column {u}, as u, and column {y} as y.")

    def _time_columns(self) -> list[int]:
        """Return the free columns that are named like stamps or hold dates, leaving out a temperature named T."""
        names = self.layout.names
        found = [c for c in self._free() if is_time_name(names[c]) or self.kinds[c] & STAMPS]
        if not found and 0 in self._free() and self._first_is_time():
            return [0]
        several = len(found) > 1 or "t" in self.taken
        return [column for column in found if not self._is_temperature(column, several)]

    def _first_is_time(self) -> bool:
        """Tell whether the first column of three or more is marked as the time by its unit alone."""
        in_seconds = time_unit(self.layout.names[0], self.layout.units[0])[1] is not None
        rising = min(self._steps(0), default=0) > 0
        return len(self.kinds) > 2 and ((in_seconds and rising) or self.layout.increment is not None)

    def _is_temperature(self, column: int, other_times: bool) -> bool:
        name = self.layout.names[column]
        if split_unit(name)[0] != "t" or self.kinds[column] & STAMPS:
            return False
        unit, ratio = time_unit(name, self.layout.units[column])
        if unit:
            return ratio is None
        steps = self._steps(column)
        wavers = bool(steps) and min(steps) < 0 < max(steps)
        return name.startswith("T") and (other_times or (wavers and len(self.kinds) == 2))

    def _take_time(self, times: list[int]) -> None:
        dates = [c for c in times if self.kinds[c] & STAMPS == {CellKind.DATE}]
        if "t" not in self.taken:
            named = [c for c in times if is_time_name(self.layout.names[c])]
            finer = [c for c in times if c not in dates and self.kinds[c] != {CellKind.MISSING}]
            found = [c for c in finer if self.layout.names[c] == "t"] or [c for c in finer if c in named]
            found = found or finer or [c for c in times if c in named] or times
            if len(found) > 1 and self.rows:
                problem = f"columns {listing([self.layout.label(c) for c in found])} could each be the time"
                fix = f"choose one with {self.options.spell('t')}, or ignore them with "
                raise self._refuse(problem, "t", fix + self.options.spell("t", "none"))
            if not found:
                return
            self.taken["t"] = found[0]
            if found[0] not in named or len(finer) > 1:
                self.notes.append(f"Took column {self.layout.label(found[0])} as the time.")
        if self.taken["t"] not in dates and len(dates) == 1 and CellKind.CLOCK in self.kinds[self.taken["t"]]:
            self.taken["date"] = dates[0]
        elif self.kinds[self.taken["t"]] & STAMPS == {CellKind.DATE}:
            clocks = [c for c in times if CellKind.CLOCK in self.kinds[c] and c != self.taken["t"]]
            if len(clocks) == 1:
                self.taken["date"], self.taken["t"] = self.taken["t"], clocks[0]

    def _take_rest(self, free: list[int]) -> None:
        """Give u and y the columns of numbers that are left, if there are just enough."""
        needed = [role for role in ("u", "y")[not self.needs_u :] if role not in self.taken]
        if not needed:
            return
        free = [column for column in free if not self._is_counter(column)]
        numeric = self._with_switches(
            free, needed, [column for column in free if CellKind.NUMBER in self.kinds[column]]
        )
        is_alone = not (self.options.needs_u or self.options.u) and len(free) == len(numeric) == len(needed) - 1
        if is_alone and "u" in needed:
            needed.remove("u")
            if not needed:
                return
        if not self.needs_u and len(likely := [c for c in numeric if names_frequency(self.layout.names[c])]) == 1:
            numeric = likely
        if len(numeric) < len(needed):
            # A column with no number yet may be empty so far, or spoilt, which its first cell will show.
            numeric = [c for c in free if CellKind.WORD not in self.kinds[c] or len(self.kinds) == 2]
        if len(numeric) != len(needed):
            what = " and ".join(f"the {DEFAULT_NAMES[role][1]} {role}" for role in needed)
            options = " and ".join(self.options.spell(role) for role in needed)
            problem = f"can't tell which column is {what}"
            if len(numeric) < len(needed):
                problem = f"too few columns of numbers for {what}"
            raise self._refuse(problem, needed[0], f"choose by name or number with {options}")
        if len(needed) == 2 and self._likeness(*reversed(numeric)) > self._likeness(*numeric):
            numeric.reverse()
        self.taken.update(zip(needed, numeric, strict=True))
        took = " and ".join(f"column {self.layout.label(self.taken[role])} as {role}" for role in needed)
        self.notes.append(f"Took {took}.")

    def _with_switches(self, free: list[int], needed: list[str], numeric: list[int]) -> list[int]:
        """Add the columns of on and off, where numbers are too few or one is named like an actuator."""
        names = self.layout.names
        switches = [column for column in free if CellKind.SWITCH in self.kinds[column] and column not in numeric]
        actuators = [column for column in switches if names_actuator(names[column])]
        if "u" in needed and len(actuators) == 1 and not any(names_actuator(names[column]) for column in numeric):
            outputs = [column for column in numeric if not names_surroundings(names[column])] or numeric
            return actuators + (outputs if "y" in needed else [])
        if len(numeric) < len(needed):
            return switches + numeric
        if switches and "u" in needed and len(numeric) == len(needed):
            label = self.layout.label(switches[0])
            self.notes.append(f"Column {label} is a switch, and was left out; {self.options.spell('u')} can name it.")
        return numeric

    def _likeness(self, u: int, y: int) -> int:
        """Count how many of two columns are named like the role that they would get."""
        names = [fold(self.layout.names[column]).replace("_", " ") for column in (u, y)]
        are_twins = names[0][:1] + names[1][:1] == "uy" and names[0][1:] == names[1][1:]  # as uVal and yVal are
        return (
            (self.kinds[u] == {CellKind.SWITCH})
            + are_twins
            + sum(bool(LIKELY_NAMES[role].fullmatch(name)) for role, name in zip("uy", names, strict=True))
        )

    def _is_counter(self, column: int) -> bool:
        """Tell whether a column only counts the rows."""
        name = fold(self.layout.names[column])
        if self.layout.header is None or len(self.kinds) < 3 or not COUNTER_NAME.fullmatch(name):
            return False
        return set(self._steps(column)) == {1}

    def _steps(self, column: int) -> list[float]:
        """Return the differences between a column's first values; none unless all are plain numbers."""
        cells = [row[column] if column < len(row) else "" for row in self.rows]
        while cells and not cells[-1].strip():  # it may end before the others
            cells.pop()
        try:
            return [b - a for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells)]
        except ValueError:
            return []
