"""Unpack gzip within a limit."""

import gzip
import io
import zlib

from ..batch import ReadError, TooLarge

GZIP_MAGIC = b"\x1f\x8b"
_CHUNK = 1 << 20


def gunzip(data: bytes, max_bytes: int | None = None) -> bytes:
    """Unpack every member of a gzip stream.

    Raises:
        TooLarge: as soon as the result passes `max_bytes`.
        ReadError: if the stream is cut short, damaged or not gzip.
    """
    if not data.startswith(GZIP_MAGIC):
        raise ReadError("the data is not gzip; compress it with gzip, or send it as it is")
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while chunk := stream.read(_CHUNK):
                unpacked.write(chunk)
                if max_bytes is not None and unpacked.tell() > max_bytes:
                    raise TooLarge(f"the gzip data unpacks to more than {max_bytes:,} bytes; split it into parts")
    except EOFError:
        raise ReadError("the gzip data is cut short; copy or send the whole file again") from None
    except (OSError, zlib.error):
        raise ReadError("the gzip data is damaged; compress the file again") from None
    return unpacked.getvalue()
