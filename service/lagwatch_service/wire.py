"""The shapes that travel over HTTP and WebSocket. The model and the history are the engine's own."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from lagwatch import Estimate, Process, Status, Trace
from lagwatch.record import LOAD, MAX_LOADS
from lagwatch.results import LEFT_OUT_IF_NONE, AlarmKind, Method, Result

SESSION_ID = r"[A-Za-z0-9][A-Za-z0-9._-]{0,127}"
"""What a session's id must match, in full."""

PROBLEM_PREFIX = "urn:lagwatch:problem:"
"""What every problem's `type` begins with."""

LONGEST_NAME = 512
"""The most characters in a signal's name."""

SUBPROTOCOL = "lagwatch"

CLOSE_NOT_FOUND = 4404
"""Closes a WebSocket whose session is absent or was deleted."""


State = Literal["warming_up", "estimating", "converged"]
Attention = Literal["alarm", "silent", "changed", "health", "blocked"]
"""Why a session needs a look, the most urgent first."""


class SessionStatus(Status):
    """Where a session stands."""

    id: str
    updated_at: str
    """When the session was last written, in RFC 3339."""
    measured_at: str | None = None
    """When it last stored a value of y, or was created or reset. Absent until its first write by this release."""
    changed_at: Annotated[str | None, LEFT_OUT_IF_NONE] = None
    """When it last raised `changed`, if it has since its last reset."""
    from_file: Annotated[bool | None, LEFT_OUT_IF_NONE] = None
    """True if its latest samples came as a whole file, so that no more are awaited."""
    attention: Annotated[str | None, LEFT_OUT_IF_NONE] = None
    """In a list that is filtered or sorted: "alarm", "silent", "changed", "health" or "blocked", if it needs a look."""
    next_seq: int | None
    """The `seq` that carries on with no gap. Null until one has been sent."""


class SessionPage(Result):
    """Some sessions, in the order that was asked for."""

    sessions: list[SessionStatus]
    next: str | None
    """The cursor of the next page; null after the last."""
    total: Annotated[int | None, LEFT_OUT_IF_NONE] = None
    """In a list that is filtered or sorted: the sessions on all its pages."""


class Summary(Result):
    """Counts of sessions, for the whole service."""

    sessions: int
    states: dict[str, int]
    warnings: dict[str, int]
    """By code, for those that stand."""
    alarms: int
    """Sessions with an alarm."""
    silent: int
    """Sessions that should have had a value of y by now, or that say that a signal is silent or ignored."""
    attention: dict[str, int]
    """Each session that needs a look, under its most urgent reason."""


class SessionEvent(Result):
    """Something that happened to a session."""

    id: str
    """Opaque. Pass it as `after` to resume."""
    type: Literal["converged", "changed", "reset", "alarm", "all_clear"]
    session: str
    run: int
    sample: int
    time: str
    """When the service stored it, in RFC 3339."""
    estimate: Estimate | None
    kind: Annotated[AlarmKind | None, LEFT_OUT_IF_NONE] = None
    """For `alarm` and `all_clear`, as are `frequency_hz` and `amplitude`."""
    frequency_hz: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    amplitude: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    method: Annotated[Method | None, LEFT_OUT_IF_NONE] = None
    """The model that converged or was contradicted. Left out where the setting of that name is "taps"."""
    process: Annotated[Process | None, LEFT_OUT_IF_NONE] = None
    """The process model at that sample, if there was one. `changed` carries the one that no longer holds."""


class EventPage(Result):
    """The retained events after a cursor."""

    events: list[SessionEvent]
    gap: bool
    """The cursor can't be honoured, so events may have been missed. `events` then holds all that are retained."""


class SamplesReply(Result):
    """What became of a request's samples. Each row counts as accepted, as a duplicate or as late."""

    accepted: int
    duplicates: int
    late: int
    missing: int
    """Slots that this request left missing: nulls, values out of range, and gaps."""
    status: SessionStatus
    events: list[SessionEvent]
    trace: Trace | None = None
    """The estimate after each accepted row, with `?trace=true`."""
    notes: list[str] = Field(default_factory=list)
    """What was chosen while reading a table or a file."""


class ResetRequest(BaseModel):
    """How to begin a new run."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    config: dict[str, Any] | None = None
    """Settings to change. The others stay."""
    replay: Annotated[bool, Field(strict=True)] = False
    """Read the retained samples again."""


_Name = Annotated[str, Field(strict=True, min_length=1, max_length=LONGEST_NAME)]
_Seconds = Annotated[float, Field(strict=True, ge=0, le=1e12)]
_LEFT_OUT_IF_EMPTY = Field(exclude_if=lambda value: not value)


class Binding(Result):
    """The signals from which a session makes its samples, and how."""

    model_config = ConfigDict(extra="forbid")

    u: _Name | None = None
    """The plant's input. A session with `oscillations` may do without."""
    y: _Name
    """The plant's output."""
    setpoint: Annotated[_Name | None, LEFT_OUT_IF_NONE] = None
    """The value that a controller is asked to hold y at."""
    manual: Annotated[_Name | None, LEFT_OUT_IF_NONE] = None
    """1 while the loop is in manual, and 0 while a controller moves u."""
    loads: Annotated[dict[_Name, _Name], _LEFT_OUT_IF_EMPTY] = Field(default_factory=dict)
    """A signal for any of the loads that the session's settings name."""
    sent: Annotated[dict[str, Literal["periodic", "on_change"]], _LEFT_OUT_IF_EMPTY] = Field(default_factory=dict)
    """How any of "u", "y", "setpoint", "manual" and "load:NAME" is sent. Otherwise its readings tell."""
    wait: _Seconds | None = None
    """A slot becomes a sample once all signals have reached it, or one is this many seconds past it. By default 30, or
    two sample periods if that is longer."""
    between: Literal["interpolate", "hold"] = "interpolate"
    """What y is between its readings. u is always held."""
    max_gap: _Seconds | None = None
    """y is missing across more seconds than this. Null is five periods when interpolating, and none when holding."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len(self.loads) > MAX_LOADS:
            raise ValueError(f"there are {len(self.loads)} loads; give at most {MAX_LOADS}")
        roles: dict[str, str] = {}
        for role, name in self.signals.items():
            if roles.setdefault(name, role) != role:
                raise ValueError(f"{roles[name]} and {role} are the same signal; name two")
        if unknown := self.sent.keys() - self.signals.keys():
            raise ValueError(f"sent names {min(unknown)[:40]!a}; its keys may be {', '.join(self.signals)}")
        if self.sent.get("y") == "on_change" and self.between != "hold":
            raise ValueError('a y that is sent on change must be held; set between to "hold"')
        return self

    @property
    def signals(self) -> dict[str, str]:
        """The name that is bound to each role. The roles are spelt as a `Record` spells its columns."""
        named = {"u": self.u, "y": self.y, "setpoint": self.setpoint, "manual": self.manual}
        return {role: name for role, name in named.items() if name} | {LOAD + k: name for k, name in self.loads.items()}

    @property
    def names(self) -> tuple[str | None, ...]:
        """u and y, and then any other signals."""
        return self.u, *(name for role, name in self.signals.items() if role != "u")


class ReadingsReply(Result):
    """What became of a request's readings. Each counts once, however many sessions are bound to its signal."""

    accepted: int
    duplicates: int
    late: int
    """Readings that make no sample: theirs had been made, their stamp had another value, or it can't be true."""
    unbound: int
    """Readings of signals that no session follows."""


class Signal(Result):
    """A signal that was heard lately, with its latest reading."""

    signal: str
    t: float
    value: float | None
    heard_at: str
    """When its last reading arrived, in RFC 3339."""
    sessions: list[str]
    """Those whose binding stands for it."""


class SignalPage(Result):
    """Some signals, in order of name."""

    signals: list[Signal]
    next: str | None
    """The cursor of the next page; null after the last."""


class ProblemDetails(Result):
    """An error, after RFC 9457."""

    type: str
    """Stable: programs may branch on it."""
    title: str
    status: int
    detail: str
    """What to change."""
    option: str | None = None
    """For a table that can't be read: the query parameter that settles it."""
    columns: list[str] = Field(default_factory=list)
    """For a table that can't be read: the columns found."""
