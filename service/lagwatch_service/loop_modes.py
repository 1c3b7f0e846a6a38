"""The words in which control systems say whether a loop is in manual."""

_MANUAL = "man manual m hand iman lo rout track tracking true"
_AUTOMATIC = "auto aut automatic a cas casc cascade rcas remote false"
_MODES = dict.fromkeys(_MANUAL.split(), 1.0) | dict.fromkeys(_AUTOMATIC.split(), 0.0)

MODE_HINT = "true or MAN for manual, and false or AUTO for automatic"


def manual_of(word: str) -> float | None:
    """Return 1.0 for a mode in which no controller moves u, 0.0 for one in which one does, and None for other text.

    >>> [manual_of(word) for word in ("MAN", " Auto", "CAS", "broken")]
    [1.0, 0.0, 0.0, None]
    """
    return _MODES.get(word.strip().lower())
