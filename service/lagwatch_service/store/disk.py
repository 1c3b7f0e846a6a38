"""The room on the embedded store's disk. Valkey exits when it can't write its log, and so takes the reads with it.

So a write is refused beforehand if it may not fit.
"""

import errno
import os
import shutil
import tempfile
import time
from pathlib import Path

_SPARE_BYTES = 1 << 18  # for the writes of other requests and workers that are on their way
_KNOWN_SECONDS = 0.002  # the writes that go out together share one look at the disk
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Disk:
    """Judges whether a folder has room for a write."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._room, self._known_until = 0, 0.0
        self._suspect = False

    def suspect(self) -> None:
        """Note that the store has failed. The free space says nothing of a quota or of a limit on a file's size."""
        self._suspect = True

    def has_room(self, size: int) -> bool:
        """Tell whether a command of so many bytes can be logged."""
        needed = 2 * size + _SPARE_BYTES  # a script's effects are logged with more framing than its arguments have
        if needed > self._room or time.monotonic() > self._known_until:
            try:
                self._room = shutil.disk_usage(self._folder).free
            except OSError:
                self._room = needed
            self._known_until = time.monotonic() + _KNOWN_SECONDS
        if needed > self._room:
            return False
        self._room -= 2 * size
        if self._suspect:
            self._suspect = not self._can_write(needed)
        return not self._suspect

    def _can_write(self, size: int) -> bool:
        """Try it, in a sparse file that is as long as the store's own."""
        try:
            logs = (self._folder / "appendonlydir").glob("*.incr.aof")
            with tempfile.TemporaryFile(dir=self._folder) as probe:
                probe.seek(max(map(os.path.getsize, logs), default=0))
                probe.write(bytes(size))
        except OSError as error:
            return error.errno not in _NO_ROOM
        return True
