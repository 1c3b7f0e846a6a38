"""Names of the form `measurement,tag=value field`, as line protocol makes them, and bindings that leave tags out."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")

_SERIES = re.compile(r"((?:\\.|[^\\, ])+)((?:,(?:\\.|[^\\,= ])+=(?:\\.|[^\\, ])+)*) (.+)")
_TAG = re.compile(r",((?:\\.|[^\\,])+)")
_IN_MEASUREMENT = str.maketrans({mark: "\\" + mark for mark in "\\, "})
_IN_KEY = str.maketrans({mark: "\\" + mark for mark in "\\, ="})


class _Parts(NamedTuple):
    stem: str
    """The name without its tags."""
    tags: frozenset[str]


def series_name(measurement: str, tags: Mapping[str, str]) -> str:
    """Spell a series as line protocol does, with its tags in order."""
    pairs = (f",{key.translate(_IN_KEY)}={value.translate(_IN_KEY)}" for key, value in sorted(tags.items()))
    return measurement.translate(_IN_MEASUREMENT) + "".join(pairs)


def field_name(series: str, field: str) -> str:
    """The signal that one field of a series is."""
    return f"{series} {field.translate(_IN_KEY)}"


@lru_cache(maxsize=1 << 12)
def _parts(name: str) -> _Parts:
    if match := _SERIES.fullmatch(name):
        field = re.sub(r"\\(.)", r"\1", match[3])  # nothing follows it, so a binding needn't escape it
        return _Parts(f"{match[1]} {field}", frozenset(_TAG.findall(match[2])))
    return _Parts(name, frozenset())


def matches(wanted: str, name: str) -> bool:
    """Tell whether a name in a binding stands for a signal."""
    return wanted == name or (_parts(wanted).stem == _parts(name).stem and _parts(wanted).tags <= _parts(name).tags)


def differ_only_in_host(one: str, other: str) -> bool:
    """Tell whether two series are the same but for the tag by which Telegraf names the machine that it runs on."""
    return all(tag.startswith("host=") for tag in _parts(one).tags ^ _parts(other).tags)


class Matcher(Generic[T]):
    """Finds, among many bindings' names, those that stand for a signal."""

    def __init__(self, wanted: Iterable[tuple[str, T]]) -> None:
        parsed = [(_parts(name), owner) for name, owner in wanted]
        uses: defaultdict[str, int] = defaultdict(int)
        for parts, _ in parsed:
            for tag in parts.tags:
                uses[tag] += 1
        # Thousands of plants may differ in one tag only, so each name is filed under its rarest.
        self._filed: dict[tuple[str, str], list[tuple[frozenset[str], T]]] = {}
        for parts, owner in parsed:
            rarest = min(parts.tags, key=uses.__getitem__, default="")
            self._filed.setdefault((parts.stem, rarest), []).append((parts.tags, owner))

    def owners(self, name: str) -> Iterator[T]:
        """Yield the owner of each name that stands for this signal."""
        stem, tags = _parts(name)
        for tag in ("", *tags):
            yield from (owner for wanted, owner in self._filed.get((stem, tag), ()) if wanted <= tags)
