"""Turn bytes into text, whichever way they were saved."""

import codecs
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ...batch import ReadError
from ..options import ReadOptions

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950")
_SAMPLE = 65536
_PIECE = 65536


def decode(data: bytes, options: ReadOptions) -> tuple[Iterator[str], list[str]]:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page. Return the text in pieces, and a note on any guess.

    Raises:
        ReadError: if the bytes don't fit the encoding that their mark declares or the options give.
    """
    given = "utf-8" if data.startswith(codecs.BOM_UTF8) else options.encoding
    if given is not None and codecs.lookup(given).name == "utf-16":
        given = _unmarked_utf16(data) or "utf-16-le"
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), given) or _unmarked_utf16(data)
    start = first_fault(data, declared or "utf-8")
    if start is None:
        return text_pieces(data, declared or "utf-8"), []
    if declared is not None and not data.startswith(codecs.BOM_UTF8):
        fix = f"name the right encoding with {options.spell('encoding')}, or save the file as UTF-8"
        raise ReadError(f"byte {start + 1} is not valid {declared}; {fix}", option="encoding")
    sample = data[max(0, start - _SAMPLE // 2) : start + _SAMPLE // 2]
    as_utf8 = sample.decode("utf-8", "replace")
    if declared or sum(character > "\x7f" for character in as_utf8) >= 3 * as_utf8.count("\ufffd"):
        return text_pieces(data, "utf-8"), [f"The text is UTF-8, but damaged at byte {start + 1:,}."]
    page = _code_page(sample, [name for name in (options.u, options.y, options.t) if name])
    note = f"The text is not UTF-8 and was read as {page}; {options.spell('encoding')} changes that."
    return text_pieces(data, page), [note]


def first_fault(data: bytes, encoding: str) -> int | None:
    """Return the position of the first byte that doesn't fit an encoding, if there is one."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(data), _PIECE):
        stop = min(start + _PIECE, len(data))
        try:
            decoder.decode(data[start:stop], stop == len(data))
        except UnicodeDecodeError as error:
            return stop - len(error.object) + error.start
        except UnicodeError:  # UTF-32 with no byte-order mark
            return start
    return None


def text_pieces(data: bytes, encoding: str) -> Iterator[str]:
    """Decode a piece at a time, so that other threads can run, and drop any byte-order mark."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for start in range(0, len(data), _PIECE):
        if start:
            time.sleep(1e-5)  # NumPy's brief releases of the GIL would keep a waiting thread from ever claiming it
        piece = decoder.decode(data[start : start + _PIECE], start + _PIECE >= len(data))
        yield piece if start else piece.lstrip("\ufeff")


def _unmarked_utf16(data: bytes) -> str | None:
    """Tell UTF-16 by its zero bytes: digits and separators have one each, always on the same side."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) > 10 * low.count(0):
            return name
    return None


def _code_page(sample: bytes, names: Sequence[str]) -> str:
    """Choose a code page. Digits are the same in all of them, so a wrong choice spoils only names."""
    if wanted := [name.casefold() for name in names if not name.isascii()]:
        for page in _CODE_PAGES:
            text = sample.decode(page, "replace").casefold()
            if all(name in text for name in wanted):
                return page
    # Lone accents and signs such as the degree are too little for statistics to work on.
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        words = b"\n".join(line for line in sample.splitlines() if not line.isascii())
        with suppress(ValueError):
            if best := from_bytes(words, cp_isolation=list(_CODE_PAGES), preemptive_behaviour=False).best():
                return best.encoding
    return "cp1252"
