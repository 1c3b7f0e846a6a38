"""Kill a loaded service a hundred times, lose its store's replies, and count the sessions that end up wrong."""

import random
import tempfile
import time
from collections import Counter
from pathlib import Path

from harness.feeds import SAMPLES, Bound, Paired, Stepped, Watched
from harness.load import KILLS, Load, kill_service, kill_worker, strike
from harness.relay import Relay
from harness.servers import Failover, RedisCluster, RedisServer, Service
from harness.traffic import Remote, plant

from .common import main, table

_KILLS = 100
_FAILOVERS = 20
_LOST_REPLIES = 1000
DURABLE = ("--appendonly", "yes", "--appendfsync", "always")


def report(title: str, load: Load, faults: dict[str, int]) -> None:
    wrong = Counter(what for _, what in load.faults())
    rows = faults | {
        f"Sessions of {SAMPLES:,} samples": load.counts["sessions"],
        "Batches acknowledged": load.counts["acks"],
        "Requests that failed and were sent again": load.counts["retries"],
        "Samples that a retry found stored already": load.counts["duplicates"],
        "Subscribers that resumed from a cursor": load.counts["resumes"],
        "Sessions whose status differs from an unbroken run's": wrong["status"],
        "Sessions whose model differs": wrong["model"],
        "Sessions whose events differ": wrong["events"],
        "Subscribers that didn't hear each exactly once": wrong["subscriber"],
        "Subscribers that were told of a gap": wrong["gap"],
    }
    table(title, ["", "Count"], ((name, f"{count:,}") for name, count in rows.items()))
    if wrong.keys() - ({"gap"} if "Primaries killed" in faults else set()):  # a lost primary may have announced more
        raise SystemExit("some sessions ended wrong")


def kills() -> None:
    """Two workers on the embedded store, with its default sync."""
    plan = [KILLS[number % len(KILLS)] for number in range(_KILLS)]
    random.Random(0).shuffle(plan)
    with tempfile.TemporaryDirectory() as folder, Service(folder, "--workers", 2) as service:
        with Load(service.url, kinds=(Paired, Bound, Watched, Stepped, Bound)) as load:
            strike(service, load, plan)
        counts = {f"Kills of the {kill.__name__.removeprefix('kill_')}": plan.count(kill) for kill in KILLS}
        report("kill -9 at random moments", load, counts)


def cluster() -> None:
    """Two workers on three nodes that sync every write. Each request of readings feeds two sessions."""
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisCluster(folder, *DURABLE) as store,
        Service(folder, "--workers", 2, redis_url=store.url) as service,
    ):

        def kill_node(_: Service, chance: random.Random) -> None:
            (node := chance.choice(store.nodes)).kill()
            node.start()

        plan = [(kill_worker, kill_node, kill_service, kill_node)[number % 4] for number in range(_KILLS)]
        with Load(service.url, kinds=(Bound,)) as load:
            strike(service, load, plan)
        report("kill -9 on a cluster", load, Counter(f"Kills of a {kill.__name__[5:]}" for kill in plan))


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
        report("Replies lost between Redis and the service", load, {"Replies lost": len(relay.dropped)})


def failovers() -> None:
    """A primary is killed under load, while the service waits for its replica. Then the cost of that wait."""
    with tempfile.TemporaryDirectory() as folder, Failover(folder) as store:
        with Service(Path(folder, "safe"), "--wait-for-replicas", 1, redis_url=store.url) as safe:
            with Load(safe.url) as load:
                for _ in range(_FAILOVERS):
                    load.carry_on(30)
                    store.strike()
                load.carry_on(30)
            report("Failovers, with --wait-for-replicas 1", load, {"Primaries killed": _FAILOVERS})
            with Service(Path(folder, "plain"), redis_url=store.url) as plain:
                senders, spent = [Remote(plain, "plain"), Remote(safe, "safe")], [0.0, 0.0]
                for u, y in zip(*plant(2000), strict=True):
                    for index, sender in enumerate(senders):
                        start = time.perf_counter()
                        sender.send([u], [y])
                        spent[index] += (time.perf_counter() - start) / 2
        table("Milliseconds for a request of one sample, on loopback", ["No wait", "One replica"], [spent])


if __name__ == "__main__":
    main(__doc__, kills, cluster, replies, failovers)
