"""The count of outliers. The latest stay suspect for a while, as they may turn out to be the start of a change."""

from ...runtime.fields import RunFields, Scalars, StreamFields
from ...runtime.jit import inner


class OfStream(StreamFields):
    outliers = 0  # samples with a value that was left out


class OfRun(RunFields):
    suspect_outliers = 0  # the latest of them, which may still be taken off the count


@inner
def count(v: Scalars) -> None:
    """Count a value that is left out."""
    v.outliers += 1
    v.suspect_outliers += 1


@inner
def count_certain(v: Scalars) -> None:
    """Count a value that no change of the plant could explain."""
    v.outliers += 1


@inner
def confirm(v: Scalars) -> None:
    """The suspects were outliers."""
    v.suspect_outliers = 0


@inner
def withdraw(v: Scalars) -> None:
    """The suspects were the plant's own doing."""
    v.outliers -= v.suspect_outliers
    v.suspect_outliers = 0


def set_count(v: Scalars, total: int) -> None:
    """Put the count back, after old samples have been taken again."""
    v["outliers"], v["suspect_outliers"] = total, 0
