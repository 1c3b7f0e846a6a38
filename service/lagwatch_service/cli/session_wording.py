"""Put a session's status or event on one line, led by the model that answers."""

from typing import TYPE_CHECKING

from lagwatch import Status

from .oscillation_wording import alarm_text, brief
from .wording import event_line, status_line

if TYPE_CHECKING:
    from ..client import Gap
    from ..wire import SessionEvent


def session_line(status: Status) -> str:
    """Describe a status."""
    if status.summary is None or status.answer == "taps":
        return status_line(status)
    parts = [f"sample {status.samples:>6,}", f"{status.state.replace('_', ' '):<10}", status.summary]
    if (move := status.next_move) and not move.done:
        parts.append(f"Next move: u = {move.u:.6g}.")
    return "  ".join([*parts, brief(status.oscillations)] if status.oscillations else parts)


def session_event_line(event: "SessionEvent | Gap") -> str:
    """Describe an event."""
    if event.type == "gap":
        return "gap: some events are no longer kept, and may have been missed"
    if event.kind:
        name = event.type.replace("_", " ")
        return f"{name} at sample {event.sample:,}: {alarm_text(event.kind, event.frequency_hz)}"
    if event.method == "process" and event.process:
        head = event_line(event.type, event.run, event.sample, None)
        return f"{head}{': ' if event.type == 'converged' else '. Until then: '}{event.process.summary}"
    return event_line(event.type, event.run, event.sample, event.estimate)
