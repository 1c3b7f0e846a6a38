"""What a stored status says of whether its session needs a look."""

from datetime import datetime
from typing import Any, NamedTuple, get_args

from pydantic_core import from_json

from ..wire import Attention

REASONS: tuple[Attention, ...] = get_args(Attention)

_SILENT_SECONDS = 300  # longer than agents usually buffer, and the same as the example alert rule's
_SILENT_PERIODS = 10
_CHANGE_SECONDS = 7 * 86_400  # someone who looks once a week must not miss a change
_NOT_FED = frozenset({"signal_silent", "samples_ignored"})
_ILL = frozenset({"oscillating", "at_limit", "runaway"})


class Brief(NamedTuple):
    """What lists filter, sort and count by."""

    id: str
    state: str
    warnings: frozenset[str]
    reasons: tuple[Attention, ...]
    """The most urgent first."""
    alarm_hz: float

    @property
    def urgency(self) -> str:
        """Sorts the most urgent first, and alarms at one frequency together. It also serves as a cursor."""
        rank = REASONS.index(self.reasons[0]) if self.reasons else len(REASONS)
        return f"{rank}-{min(self.alarm_hz, 9e9):016.5f}-{self.id}"


def brief_of(status_json: bytes, now: float) -> Brief:
    """Read a status. The process model, which is most of its length and comes late in it, is not parsed."""
    cut = status_json.find(b',"process":')
    status = from_json(status_json if cut < 0 else status_json[:cut] + b"}")
    config, codes = status["config"], frozenset([warning["code"] for warning in status["warnings"]])
    alarms = status["oscillations"]["alarms"] if status.get("oscillations") else ()
    # Only the taps can be blocked. Under another method, a loop with no model yet is waiting for a move.
    is_blocked = "method" not in config and any(warning["blocking"] for warning in status["warnings"])
    found = {
        "alarm": alarms,
        "silent": codes & _NOT_FED or is_overdue(status, now),
        "changed": "changed_at" in status and _age(status["changed_at"], now) < _CHANGE_SECONDS,
        "health": codes & _ILL,
        "blocked": is_blocked and status["state"] != "converged",
    }
    reasons = tuple([reason for reason in REASONS if found[reason]])
    lowest = min([alarm["frequency_hz"] or 0.0 for alarm in alarms]) if alarms else 0.0
    return Brief(status["id"], status["state"], codes, reasons, lowest)


def sample_age(status: dict[str, Any], now: float) -> float:
    """The seconds since a session last stored a value of y, or was created or reset."""
    return _age(status.get("measured_at") or status["updated_at"], now)


def is_overdue(status: dict[str, Any], now: float) -> bool:
    """Tell whether a session that is fed live should have had a value of y by now."""
    longest = max(_SILENT_SECONDS, _SILENT_PERIODS * (status["config"]["sample_period"] or 0))
    return not status.get("from_file") and sample_age(status, now) > longest


def _age(moment: str, now: float) -> float:
    return max(now - datetime.fromisoformat(moment).timestamp(), 0)
