"""Read what a later release of the service sends, so that a sensor's client needn't be upgraded with it.

The shapes themselves pass over unknown fields and take any warning code. Settings and types of event are checked
strictly, because they are also what a user types, so those are dealt with here.
"""

from typing import Any, get_args

from pydantic import ValidationError

from lagwatch import Config

from ..wire import SessionEvent

_EVENT_TYPES = get_args(SessionEvent.model_fields["type"].annotation)


def is_unknown_event(message: Any) -> bool:
    """Tell whether a message is an event of a type that this release doesn't have."""
    return isinstance(message, dict) and isinstance(message.get("type"), str) and message["type"] not in _EVENT_TYPES


def known_part(answer: Any) -> Any:
    """Return parsed JSON without the settings and the events that this release doesn't have."""
    if isinstance(answer, list):
        return [known_part(item) for item in answer]
    if not isinstance(answer, dict):
        return answer
    known = {key: known_part(value) for key, value in answer.items()}
    if isinstance(answer.get("config"), dict):
        known["config"] = _config(answer["config"])
    if isinstance(answer.get("events"), list):
        known["events"] = [event for event in known["events"] if not is_unknown_event(event)]
    return known


def _config(sent: dict[str, Any]) -> Config:
    """Drop unknown settings. A known one with an unknown value keeps that value: its default would be untrue."""
    settings = {name: value for name, value in sent.items() if name in Config.model_fields}
    try:
        return Config.model_validate(settings)
    except ValidationError as errors:
        strange = {error["loc"][0] for error in errors.errors() if error["loc"]}
    usual = Config.model_validate({name: value for name, value in settings.items() if name not in strange})
    return usual.model_copy(update={name: value for name, value in settings.items() if name in strange})
