"""Kill a loaded service a hundred times, lose its store's replies, and count the sessions that end up wrong."""

import random
import tempfile
from collections import Counter
from pathlib import Path

from harness.load import KILLS, SAMPLES, Load, strike
from harness.relay import Relay
from harness.servers import RedisServer, Service

from .common import main, table

_KILLS = 100
_LOST_REPLIES = 1000


def _report(title: str, load: Load, faults: dict[str, int]) -> None:
    wrong = Counter(what for _, what in load.faults())
    rows = faults | {
        f"Sessions of {SAMPLES:,} samples": len(load.sessions),
        "Batches acknowledged": load.counts["acks"],
        "Requests that failed and were sent again": load.counts["retries"],
        "Samples that a retry found stored already": load.counts["duplicates"],
        "Subscribers that resumed from a cursor": load.counts["resumes"],
        "Sessions whose status differs from an unbroken run's": wrong["status"],
        "Sessions whose model differs": wrong["model"],
        "Sessions without exactly its one `converged`": wrong["events"],
        "Subscribers that didn't hear it exactly once": wrong["subscriber"],
    }
    table(title, ["", "Count"], ((name, f"{count:,}") for name, count in rows.items()))
    if wrong:
        raise SystemExit("some sessions ended wrong")


def kills() -> None:
    """Two workers on the embedded store, with its default sync."""
    plan = [KILLS[number % len(KILLS)] for number in range(_KILLS)]
    random.Random(0).shuffle(plan)
    with tempfile.TemporaryDirectory() as folder, Service(folder, "--workers", 2) as service:
        with Load(service.url) as load:
            strike(service, load, plan)
        counts = {f"Kills of the {kill.__name__.removeprefix('kill_')}": plan.count(kill) for kill in KILLS}
        _report("kill -9 at random moments", load, counts)


def replies() -> None:
    """Two workers on a Redis of whose replies one in ten is lost."""
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder, "redis")) as store,
        Relay(store) as relay,
        Service(folder, "--workers", 2, "--store-timeout", 0.5, redis_url=relay.url) as service,
    ):
        relay.drop_at_random(0.1)
        with Load(service.url) as load:
            while len(relay.dropped) < _LOST_REPLIES:
                load.carry_on(10)
        relay.mend()
        _report("Replies lost between Redis and the service", load, {"Replies lost": len(relay.dropped)})


if __name__ == "__main__":
    main(__doc__, kills, replies)
