"""COMTRADE's one-file form, .cff: the record's files one after another, each under a heading, with the data last."""

import re

_HEADING = re.compile(
    rb"(?:\A(?:\xef\xbb\xbf)?|\n)--- *file type: *([A-Za-z]+)[^\n]{0,60}?--- *\r?(?=\n)", re.IGNORECASE
)
_CONFIGURATION = re.compile(rb"[^\r\n]*,[^\r\n]*\r?\n *\d+ *, *\d+ *[Aa] *, *\d+ *[Dd] *\r?\n")


def is_comtrade(data: bytes) -> bool:
    """Tell a .cff, or a .cfg that has come without its data."""
    return bool(_HEADING.match(data[:256]) or _CONFIGURATION.match(data[:1024]))


def as_one_file(configuration: bytes, data: bytes) -> bytes:
    """Put a .cfg and its .dat together."""
    return b"--- file type: CFG ---\n%b\n--- file type: DAT ---\n%b" % (configuration, data)


def sections(data: bytes) -> dict[str, bytes]:
    """Return the files by their kind, such as CFG and DAT."""
    found, heading = {}, _HEADING.match(data)
    while heading:
        kind = heading[1].decode().upper()
        following = None if kind == "DAT" else _HEADING.search(data, heading.end())
        found[kind], heading = data[heading.end() + 1 : following.start() if following else None], following
    return found
