"""The words that historians and loggers write in place of a number, or beside it."""

import re

_SWITCHES = {"on": 1.0, "true": 1.0, "open": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "closed": 0.0, "no": 0.0}

_NO_VALUE = re.compile(
    r"(?:\[-?\d+\] ?)?(?:"
    r"bad(?:[ _]?(?:input|data|value|quality|total|lab data|output|narg))?|i/?o timeout|no (?:good )?data.*"
    r"|no (?:sample|result|value|lab data)|shutdown|intf shut|scan (?:off|timeout)|comm(?:unication)? ?fail(?:ure)?"
    r"|calc (?:failed|off|timeout|overflow)|pt created|configure|not connect(?:ed)?|unit down|out of serv(?:ice)?"
    r"|(?:over|under) ?range|(?:inp )?outrange|invalid(?: data)?|equip fail|arc off-line|failed|timeout|offline"
    r"|unavailable|unknown|undefined|\?{3,}"
    r")",
    re.IGNORECASE,
)
_GOOD = re.compile(r"good.*|ok|valid|g|gut|true", re.IGNORECASE)
_NOT_GOOD = re.compile(r"(?:bad|uncertain|questionable|doubtful|invalid|suspect|stale|schlecht).*|false", re.IGNORECASE)


def switch_value(text: str) -> float | None:
    """1 for a word such as "on", 0 for one such as "off", and None for any other."""
    return _SWITCHES.get(text.strip().lower())


def means_no_value(text: str) -> bool:
    """Tell whether a historian writes this where it has no value, as PI does "Bad Input" and "I/O Timeout"."""
    return bool(_NO_VALUE.fullmatch(text.strip()))


def is_good_quality(text: str) -> bool | None:
    """Whether a word says that the value beside it is sound; None if it is no word for quality."""
    text = text.strip()
    return True if _GOOD.fullmatch(text) else False if _NOT_GOOD.fullmatch(text) or means_no_value(text) else None
