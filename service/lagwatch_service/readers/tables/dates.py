"""The spellings of one date or time of day."""

import re
from datetime import date
from functools import lru_cache

_EPOCH = date(1970, 1, 1).toordinal()
_RFC3339 = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[Tt ](\d\d):(\d\d):(\d\d)(\.\d+)?(?:[Zz]|([+-])(\d\d)(?::?(\d\d))?)?", re.ASCII
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T_ -](\d\d)(\d\d)(\d\d)")
_ABBREVIATIONS = """
    Z=0 UTC=0 GMT=0 WET=0 WEST=1 BST=1 CET=1 MEZ=1 CEST=2 MESZ=2 EET=2 SAST=2 EEST=3 MSK=3 IST=5.5 AWST=8 SGT=8 HKT=8
    JST=9 KST=9 ACST=9.5 ACDT=10.5 AEST=10 AEDT=11 NZST=12 NZDT=13 BRT=-3 ADT=-3 AST=-4 EDT=-4 EST=-5 CDT=-5 CST=-6
    MDT=-6 MST=-7 PDT=-7 PST=-8 AKDT=-8 AKST=-9 HST=-10
"""
_ZONES = {name: float(hours) for name, hours in (pair.split("=") for pair in _ABBREVIATIONS.split())}
"""Hours ahead of UTC. A few names serve several zones; the wrong one shifts all of a file's stamps alike."""
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[T_]|,?\s+)(?P<h>\d{1,4}):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:[.,](?P<f>\d+)|:(?P<ms>\d{3}))?"
    rf"(?:\s*(?P<half>[ap])\.?m\.?)?\s*(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?(?=\s|$)",
    re.IGNORECASE,
)
_ELAPSED_DAYS = re.compile(r"(\d{1,5}) days?,?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_EASTERN_DATE = re.compile(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_DAY_MONTH = re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]*(?P<m>[^\W\d]{3,})\.?[-/, ]*(?P<y>\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"(?P<m>[^\W\d]{3,})\.?[-/ ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y>\d{4}|\d\d)")
_YEAR_MONTH = re.compile(r"(?P<y>\d{4})[-/ ](?P<m>[^\W\d]{3,})\.?[-/ ](?P<d>\d\d?)")
# How each month begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    ("jan", "jän", "ene", "gen"),
    ("feb", "fév", "fev"),
    ("mar", "mär", "mrz", "maa", "mrt"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mag", "mei"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aoû", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "déc", "dic"),
)
ORDERS = ("dmy", "mdy", "ymd")


def parse_rfc3339(text: str) -> float:
    """Return the seconds since the epoch of a stamp such as 2026-01-01T00:00:00.020Z. With no zone it is UTC.

    Raises:
        ValueError: if the text is not such a stamp, or names a time that doesn't exist.
    """
    match = _RFC3339.fullmatch(text.strip())
    if match is None:
        raise ValueError("not an RFC 3339 time such as 2026-01-01T00:00:00Z")
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError("the time of day is out of range")
    whole = (date(year, month, day).toordinal() - _EPOCH) * 86400 + hour * 3600 + minute * 60 + second
    return whole - _zone(match[8], match[9], match[10]) + float(match[7] or 0)


def split_stamp(text: str) -> tuple[str, float | None]:
    """Split a stamp into its date's text, which may be empty, and its seconds from midnight UTC, if it has any.

    Raises:
        ValueError: if the time of day doesn't exist.
    """
    text = text.strip()
    if len(text) > 64:
        raise ValueError("too long for a stamp")
    if ":" not in text and (compact := _COMPACT.match(text)):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups()) + text[compact.end() :]
    match = _CLOCK.search(text)
    if match is None:
        return text, None
    day = text[: match.start()] + text[match.end() :]
    hours, minutes, seconds, fraction, millis, half, zone, sign, zone_hours, zone_minutes = match.groups()
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    fraction = fraction or millis
    if fraction and not seconds and not day:  # 12:34.5 is minutes and seconds
        hour, minute, second = *divmod(hour, 60), minute
    elif fraction and not seconds:
        raise ValueError("a fraction of a minute")
    if minute > 59 or second > 60 or (day and hour > 24) or (half and hour > 12):
        raise ValueError("the time of day is out of range")
    if half:
        hour = hour % 12 + (12 if half in "pP" else 0)
    whole = hour * 3600 + minute * 60 + second - _zone(sign, zone_hours, zone_minutes)
    if zone and not sign:
        whole -= round(3600 * _ZONES[zone.upper()])
    if elapsed := _ELAPSED_DAYS.fullmatch(day):  # as pandas and Python write a duration
        day, whole = "", whole + int(elapsed[1]) * 86400
    return day, whole + (float("." + fraction) if fraction else 0.0)


def names_zone(text: str) -> bool:
    """Tell whether a stamp says in which zone it is."""
    match = _CLOCK.search(text.strip())
    return bool(match and (match["zone"] or match["sign"]))


@lru_cache(maxsize=1024)
def readings(text: str) -> tuple[int | None, ...]:
    """Return a date's days since the epoch under each of ORDERS; None where it can't be read that way."""
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    fixed = None
    if match := _NUMERIC_DATE.fullmatch(text):
        a, _, b, c = match.groups()
        if len(a) != 4:
            return _days(c, b, a), _days(c, a, b), _days(a, b, c)
        fixed = _days(a, b, c)
    elif match := _EASTERN_DATE.fullmatch(text):
        fixed = _days(*match.groups())
    elif match := _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text) or _YEAR_MONTH.fullmatch(text):
        month = next((n for n, starts in enumerate(_MONTHS, 1) if match["m"].startswith(starts)), 0)
        fixed = _days(match["y"], str(month), match["d"])
    return fixed, fixed, fixed


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def _zone(sign: str | None, hours: str | None, minutes: str | None) -> int:
    """Return a zone's offset from UTC in seconds."""
    if not sign:
        return 0
    hour, minute = int(hours or 0), int(minutes or 0)
    if hour > 23 or minute > 59:
        raise ValueError("the zone's offset is out of range")
    return (hour * 3600 + minute * 60) * (-1 if sign == "-" else 1)
