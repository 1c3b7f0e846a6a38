"""The estimates over a run, thinned evenly so that they take constant memory."""

import numpy as np

from ...results import Trace
from ...runtime.fields import Array, IndexField, RunFields, State
from ...runtime.jit import entry

_POINT = np.dtype([("sample", "<i8"), ("d", "<i2"), ("m", "<i2"), ("snr_db", "<f8")])


class OfRun(RunFields):
    # The estimates that are kept, oldest first: enough to draw a chart.
    points = Array(lambda config: np.zeros(512, _POINT), saved=lambda s: slice(s.variables[0]["point_count"]))
    point_count = IndexField(most=lambda s: len(s.points))  # how many there are
    point_stride = 0  # the estimates that are passed over between two points
    rows_since_point = 0  # those passed over since the last


@entry
def record(s: State) -> None:
    """Add the estimate to the history, which drops every other point when it is full."""
    v, points = s.variables[0], s.points
    v.rows_since_point += 1
    if v.rows_since_point <= v.point_stride:
        return
    if v.point_count == len(points):
        v.point_count //= 2
        v.point_stride = 2 * v.point_stride + 1
        for index in range(v.point_count):
            points[index] = points[2 * index]
    if v.point_count and points[v.point_count - 1].sample == v.samples:
        v.point_count -= 1
    point = points[v.point_count]
    point.sample, point.d, point.m, point.snr_db = v.samples, v.d, v.m, v.snr_db
    v.point_count += 1
    v.rows_since_point = 0


def trace_of(state: State) -> Trace:
    """The points, and the latest estimate after them."""
    v = state.variables[0]
    points = [point for point in state.points[: v["point_count"]].tolist() if point[0] < v["samples"]]
    if v["has_estimate"]:
        points.append((int(v["samples"]), int(v["d"]), int(v["m"]), float(v["snr_db"])))
    sample, d, m, snr_db = ([point[field] for point in points] for field in range(4))
    return Trace(sample=sample, d=d, m=m, snr_db=snr_db)
