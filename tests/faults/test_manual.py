"""docs/operations.md names every setting with its default, and every metric."""

import re
from pathlib import Path

from lagwatch_service.memory import memory_limit
from lagwatch_service.settings import MIB, Settings

MANUAL = (Path(__file__).parents[2] / "docs/operations.md").read_text(encoding="utf-8")


def written(value):
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, int) and value >= MIB:
        return f"{value / MIB:g} MiB"
    return f"{value:g}" if isinstance(value, int | float) else value or "none"


def test_every_flag_has_its_default():
    rows = re.findall(r"^\| `--([a-z-]+)` \| ([^|]+) \| \S", MANUAL, re.MULTILINE)
    listed = {flag.replace("-", "_"): default.replace(",", "") for flag, default in rows}
    assert listed == {name: written(value) for name, value in Settings()} | {"cache_bytes": "a third of memory"}
    assert Settings().cache_bytes == memory_limit() // 3


def test_every_metric_is_listed(service):
    served = re.findall(r"^# TYPE (lagwatch_\w+)", service.http.get("/metrics").text, re.MULTILINE)
    assert set(re.findall(r"`(lagwatch_\w+)`", MANUAL.partition("### Metrics")[2].partition("###")[0])) == {
        name for name in served if not name.endswith("_created")
    }
