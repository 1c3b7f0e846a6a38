"""What the process model reports. Times are in the result's `unit`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import PrivateAttr, model_validator

from ..result_base import Result, StatusWarning

if TYPE_CHECKING:
    from collections.abc import Mapping

    import numpy as np
    from numpy.typing import NDArray

Grade = Literal["trusted", "approximate", "none"]


class Resonance(Result):
    """How a plant rings."""

    frequency: float
    """The frequency at which it rings, in cycles for one `unit` of time."""
    damping_ratio: float


class Tuning(Result):
    """Settings for u = kp (e + integral of e / ti + td de/dt), with e = setpoint - y."""

    kp: float
    """It has the sign of the plant's gain."""
    ti: float
    td: float
    closed_loop_time: float
    """The time constant that the loop is asked for."""
    max_sensitivity: float
    """The most that the loop amplifies a disturbance. Under 1.6 is robust, and over 2 is fragile."""
    proportional_band: float
    """100 / |kp|, in percent where u and y are both in percent of their spans."""
    ki: float
    """kp / ti, for the parallel form u = kp e + ki integral of e + kd de/dt."""
    kd: float
    """kp td."""
    overshoot: float | None = None
    """How far y goes beyond a step of the setpoint, as a share of the step."""
    settling_time: float | None = None
    """When y is within 2% of that step for good."""
    output_move: float | None = None
    """The farthest that u moves for one unit of that step, if the derivative acts on y alone."""


class Controller(Result):
    """The settings that a log shows in use, in the form of `Tuning`."""

    kp: float
    ti: float | None
    """Null if there is no integral action."""
    td: float
    max_sensitivity: float | None
    """On the fitted plant. Null if there is none, or if that loop would be unstable."""


class Actuator(Result):
    """How u departs from a straight line on its way to the plant. What wasn't found is null."""

    low: float | None = None
    high: float | None = None
    """u acts only between `low` and `high`."""
    slack: float | None = None
    """How far u moves on a reversal before y answers."""
    friction: float | None = None
    """The u that it takes to overcome dry friction."""
    gain_above: float | None = None
    gain_below: float | None = None
    knee: float | None = None
    """The u at which the gain turns from `gain_below` to `gain_above`."""


class Episode(Result):
    """A stretch of the record that may show the plant. Samples count from 1."""

    first: int
    last: int
    kind: Literal["setpoint", "manual", "input"]
    gain: float | None
    """By this stretch alone. Null where it gives none."""
    gain_std: float | None
    used: bool


class Feedforward(Result):
    """Add gain (1 + lead s) / (1 + lag s) exp(-delay s) times the load to u, and the load hardly moves y."""

    gain: float
    lead: float
    lag: float
    delay: float


class Load(Result):
    """How a measured disturbance moves y. The figures of one that isn't `used` are 0."""

    name: str
    used: bool
    grade: Grade = "none"
    gain: float = 0.0
    gain_std: float = 0.0
    dead_time: float = 0.0
    time_constants: list[float] = []  # noqa: RUF012 - pydantic copies a default
    integrating: bool = False
    """Whether the load makes y ramp. Its gain is then a slope."""
    direct: float = 0.0
    """The part of `gain` that shows in y in the same sample, with no dead time and no lag."""
    feedforward: Feedforward | None = None
    reason: str | None = None
    """Why there is no `feedforward`."""


class Process(Result):
    """The plant `numerator(s) / denominator(s) * exp(-s * dead_time)`, with u held between samples.

    Rely on it if it is `trusted`, use it with care if its `grade` is "approximate", and otherwise not at all. Where
    nothing could be fitted, the gain and the fit are 0.
    """

    gain: float
    """The final change of y for one unit of u. For an integrating plant, y's slope for one unit of u."""
    gain_std: float
    dead_time: float
    dead_time_std: float
    time_constants: list[float]
    """The lags, longest first. A plant that rings has none."""
    integrating: bool
    lead: float
    """The time constant of the numerator. A negative one is an inverse response."""
    resonance: Resonance | None
    unit: Literal["s", "samples"]
    numerator: list[float]
    """From the highest power of s, as SciPy and python-control take it."""
    denominator: list[float]
    fit: float
    """The share of y's variance that a free-running simulation explains. `drift` is no part of that."""
    trusted: bool
    warnings: list[StatusWarning]
    """A blocking one withholds `trusted`, and says what test to run. They come first."""
    tuning: Tuning | None
    """Null unless `trusted`."""
    summary: str
    """The answer in one sentence, or why there is none."""
    grade: Grade = "none"
    cautious_tuning: Tuning | None = None
    """For an approximate model: it holds every plant that the errors allow."""
    drift: float = 0.0
    """How far y is taken to move over the record with no cause in the log."""
    actuator: Actuator | None = None
    integrators: int = 0
    episodes: list[Episode] = []  # noqa: RUF012
    loads: list[Load] = []  # noqa: RUF012
    controller: Controller | None = None
    validation: float | None = None
    """`fit` on the last third of the record, from a model of the rest. Null where u doesn't move in both parts."""
    sample_period: float | None = None
    offset: float = 0.0
    """y at rest is this plus each input times its gain. An integrating plant began at it."""

    _overlay: "Overlay | None" = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        """A result of an earlier release has no grade, and doesn't count its integrators."""
        if not isinstance(given, dict) or "grade" in given:
            return given
        derived = {
            "grade": "trusted" if given.get("trusted") else "none",
            "integrators": int(bool(given.get("integrating"))),
        }
        return derived | given

    def __eq__(self, other: object) -> bool:
        """The record that is kept for `plot` is no part of the result."""
        return isinstance(other, Process) and self.__dict__ == other.__dict__

    def with_refusal(self, warning: StatusWarning) -> Self:
        """The same figures with no grade and no tuning, for a reason that the fit couldn't see."""
        loads = [load.model_copy(update={"grade": "none", "feedforward": None}) for load in self.loads]
        changes = {"trusted": False, "grade": "none", "tuning": None, "cautious_tuning": None, "loads": loads}
        told = {"warnings": [warning, *self.warnings], "summary": excuse(warning.detail)}
        return self.model_copy(update=changes | told)

    def with_doubt(self, warning: StatusWarning) -> Self:
        """The same figures as no more than approximate, for a reason that the fit couldn't see."""
        if self.grade == "none":
            return self
        return self.model_copy(update=_later("usage").in_doubt(self) | {"warnings": [warning, *self.warnings]})

    def renumbered(self, first: int) -> Self:
        """The same result, for a record whose first sample has this number instead of 1."""
        moved = [{"first": each.first + first - 1, "last": each.last + first - 1} for each in self.episodes]
        episodes = [each.model_copy(update=ends) for each, ends in zip(self.episodes, moved, strict=True)]
        return self.model_copy(update={"episodes": episodes})

    def simulate(self, u: Any, loads: "Mapping[str, Any] | None" = None) -> "NDArray[np.float64]":
        """y at the fitted period, from rest at the first inputs. It works at any grade.

        `loads` holds each load that is `used`, by name. A Series with stamps gives a Series on the same stamps.
        """
        return _later("stamped").simulate(self, u, loads)  # type: ignore[no-any-return]

    def score(self, u: Any, y: Any, loads: "Mapping[str, Any] | None" = None) -> float:
        """`fit` on another record of the same period, with its own offset and start."""
        return float(_later("stamped").score(self, u, y, loads))

    def tune(self, form: Literal["PI", "PID"] = "PI", closed_loop_time: float | None = None) -> Tuning:
        """Settings for a loop of this time constant, or else the quickest that hold every plant within the errors.

        Raises:
            ValueError: if the model has no grade, or no such settings give a stable loop.
        """
        return Tuning.model_validate(_later("usage").tune(self, form, closed_loop_time))

    def to_control(self, pade: int = 5) -> Any:
        """A transfer function of python-control, with a Padé approximation of this order for the dead time."""
        return _later("usage").to_control(self, pade)

    def plot(self) -> Any:
        """A Plotly figure of the record, the model and the episodes.

        Raises:
            ValueError: if the result came without its record, as a session's does.
        """
        return _later("figure").figure(self, self._overlay)

    def _repr_html_(self) -> str:
        """The sentence and a table, for a notebook."""
        return str(_later("figure").as_html(self))


def excuse(detail: str) -> str:
    """One sentence on why there is no answer, from a refusal's detail."""
    reason = detail.split(". ")[0].rstrip(".")
    return f"No process model: {reason[0].lower()}{reason[1:]}."


def _later(module: str) -> Any:
    """A module that needs SciPy or Plotly, which those who only read results shouldn't wait for."""
    return import_module(f".{module}", __package__)


class Overlay(Result):
    """The record and the model's free-running response, thinned for a plot. Null is a missing value."""

    sample: list[int]
    u: list[float | None]
    y: list[float | None]
    response: list[float | None]
    gaps: list[tuple[int, int]]
    """The first and last sample of the longest stretches in which a signal is missing."""
    set_aside: list[tuple[int, int]]
    """Likewise for sentinels, spikes and frozen stretches."""
    loads: dict[str, list[float | None]] = {}  # noqa: RUF012
    """How far each load that is used has moved y, by the model."""
    episodes: list[Episode] = []  # noqa: RUF012
    """The result's, numbered as `sample` is."""


class LoopResponse(Result):
    """How y moves under one tuning, after a unit step of the setpoint and after a unit step of load at the input."""

    tuning: Tuning
    time: list[float]
    setpoint: list[float]
    load: list[float]


class ProcessPlot(Result):
    """A process model, with all that is needed to draw it."""

    process: Process
    overlay: Overlay
    responses: list[LoopResponse]
    """From calm to brisk, with the advised tuning among them. Empty if the model has no grade."""
    present: LoopResponse | None = None
    """Under `process.controller`, on the same times."""
