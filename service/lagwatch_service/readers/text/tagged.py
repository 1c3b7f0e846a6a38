"""Logs in which each line is a time and a value, after a tag such as `pwm:`. One signal may go without a tag."""

import re
from collections.abc import Iterator
from itertools import pairwise

from ..tables.cells import Row, uncomment

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LINE = re.compile(rf"\s*(?:([^\W\d][\w./-]{{0,60}}):\s*)?({_NUMBER})[ \t]+({_NUMBER}|(?i:nan))\s*")
_UNTAGGED = "untagged"
_TAGGED_SHARE = 0.9


def are_tagged(lines: list[str]) -> bool:
    """Whether these first lines are of two signals or more, each with rising times. A preamble's label comes once."""
    matches = [_LINE.fullmatch(line) for line in lines if line.strip() and uncomment(line) is None]
    times: dict[str | None, list[float]] = {}
    for match in filter(None, matches):
        times.setdefault(match[1], []).append(float(match[2]))
    series = [each for each in times.values() if len(each) > 1]
    rising = all(a <= b for each in series for a, b in pairwise(each))
    return len(series) > 1 and rising and sum(map(len, series)) >= _TAGGED_SHARE * len(matches)


def tagged_rows(lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
    """Yield a header and then each line, in long form. One of another shape is passed on, to be refused."""
    yield 0, ["tag", "t", "value"]
    has_begun = False
    for number, line in lines:
        if match := _LINE.fullmatch(line):
            has_begun = True
            yield number, [match[1] or _UNTAGGED, match[2], match[3]]
        elif has_begun and line.strip() and uncomment(line) is None:
            yield number, [line]
