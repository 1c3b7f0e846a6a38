"""Which series a name in a binding stands for, where it fits several: the first one heard, or its successor."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .names import differ_only_in_host

_MOST_RIVALS = 4


@dataclass(slots=True)
class Following:
    """The series that is followed for one role, and the others that fit, each with its first and its last stamp."""

    series: str | None = None
    rivals: dict[str, tuple[float, float]] = field(default_factory=dict)

    def copy(self) -> "Following":
        """An independent twin."""
        return Following(self.series, dict(self.rivals))

    def hear(self, spans: Mapping[str, tuple[float, float]]) -> None:
        """Note series that fit and are not followed, each with the span of its new stamps."""
        for name in sorted(spans, key=lambda name: (spans[name][0], len(name), name)):
            first, last = spans[name]
            if self.series is None:
                self.series = name
            elif name in self.rivals:
                self.rivals[name] = self.rivals[name][0], max(last, self.rivals[name][1])
            elif len(self.rivals) < _MOST_RIVALS:
                self.rivals[name] = first, last

    def hand_over(self, last: float, patience: float, is_steady: bool, is_asked: bool = False) -> None:
        """Follow a rival that has taken the series' place. One that ran beside it may be another plant's.

        Args:
            last: the followed series' newest stamp.
            patience: the silence after which a steady series is taken to have ended.
            is_asked: the user has bound the session again.
        """
        for name, (first, newest) in self.rivals.items():
            assert self.series is not None
            has_ended = is_steady and newest > last + patience
            if differ_only_in_host(name, self.series):  # two collectors may overlap as one relieves the other
                succeeds = (has_ended and first > last - patience) or (first > last and not is_steady)
            else:
                succeeds = has_ended and first > last
            if succeeds or (is_asked and (has_ended or first > last)):
                self.series = name
                del self.rivals[name]
                return
