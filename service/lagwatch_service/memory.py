"""How much memory this process may use."""

from contextlib import suppress
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller, in versions 2 and 1


def memory_limit(root: Path = Path("/")) -> int:
    """The machine's memory in bytes, or the least limit of the control groups that the process is in."""
    import psutil  # commands that start no service are spared it

    limits = [int(psutil.virtual_memory().total)]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, path = line.split(":", 2)
            group = PurePosixPath(path.lstrip("/"))
            for folder in (group, *group.parents) if controller in _LIMIT_FILES else ():
                with suppress(OSError, ValueError):  # a container sees its own group at the top, and "max" is no limit
                    file = root / "sys/fs/cgroup" / controller / folder / _LIMIT_FILES[controller]
                    limits.append(int(file.read_text()))
    return min(limits)
