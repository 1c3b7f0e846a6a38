"""The time that a serial monitor puts before each line, as in `10:00:00.100 -> 40,19.98`."""

import re
from collections.abc import Iterator

from ..tables.cells import VALUES, Row, kind_of
from ..tables.column_names import is_time_name

_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?"
_PREFIX = re.compile(rf"\s*(?:({_CLOCK}) ?-?>|\[({_CLOCK})\](?: ?-?>)?(?![,;\t|])) ?")
_PREFIXED_SHARE = 0.7


def are_prefixed(lines: list[str]) -> bool:
    """Whether most of these first lines have such a prefix."""
    written = [line for line in lines if line.strip()]
    return sum(bool(_PREFIX.match(line)) for line in written) > _PREFIXED_SHARE * len(written)


def bare(line: str) -> str:
    """A line without its prefix."""
    return line[match.end() :] if (match := _PREFIX.match(line)) else line


class Monitor:
    """Takes the prefixes off lines, and puts them back as the first cell of each row."""

    def __init__(self) -> None:
        self._stamp = ""

    def stripped(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """The lines as the device sent them."""
        for number, line in lines:
            if match := _PREFIX.match(line):
                self._stamp = match[1] or match[2]
            yield number, bare(line)

    def stamped(self, rows: Iterator[Row], notes: list[str]) -> Iterator[Row]:
        """The rows of those lines. A device that sends its own time knows it better than the monitor does."""
        has_values = has_own_time = False
        for number, cells in rows:
            if not "".join(cells).strip():
                continue  # the stamps show any sample that this stood for
            is_words = not has_values and not any(kind_of(cell) in VALUES for cell in cells)
            if is_words and len(cells) > 1:
                has_own_time = any(is_time_name(cell) for cell in cells)
            elif not is_words and not has_values:
                has_values = True
                use = "Left out" if has_own_time else "Took as the time"
                notes.append(f"{use} what the serial monitor put before each line.")
            is_plain = has_own_time or (len(cells) < 2 and (is_words or kind_of("".join(cells)) not in VALUES))
            yield number, cells if is_plain else ["time" if is_words else self._stamp, *cells]
