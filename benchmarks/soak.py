"""Half an hour of every kind of session, with subscribers and pollers, through 1,000 kills and lost replies."""

import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from harness.feeds import Bound, Paired, Watched
from harness.load import Load
from harness.relay import Relay
from harness.servers import RedisServer, Service, is_gone, wait_until

from .common import main, table
from .faults import DURABLE, report

_SECONDS, _FAULTS, _KILLS_OF_EACH = 1800, 1000, 100
_STRETCHES = 6


def soak() -> None:
    """One of the two workers is never killed, so that a leak would show in it."""
    chance = random.Random(0)
    plan = ["Kills of a worker", "Kills of the store"] * _KILLS_OF_EACH
    plan += ["Replies lost"] * (_FAULTS - len(plan))
    chance.shuffle(plan)
    memory: list[tuple[int, float, float]] = []
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisServer(Path(folder, "redis"), *DURABLE, "--auto-aof-rewrite-min-size", "8mb") as store,
        Relay(store) as relay,
        Service(folder, "--workers", 2, "--store-timeout", 1, "--cache-bytes", 1 << 24, redis_url=relay.url) as service,
    ):
        survivor, began = service.workers[0], time.monotonic()
        with Load(service.url, kinds=(Paired, Bound, Watched), endless=True) as load:
            for done, fault in enumerate(plan):
                load.carry_on(5)
                time.sleep(max(began + done * _SECONDS / _FAULTS - time.monotonic(), 0))
                load.carry_on(chance.randint(2, 10))
                if fault == "Replies lost":
                    _lose_a_reply(relay, load, chance)
                elif fault == "Kills of the store":
                    store.kill()
                    store.start()
                else:
                    _replace_the_other(service, survivor.pid)
                used = survivor.memory_info().rss, store.client.info("memory")["used_memory"]
                memory.append((done * _STRETCHES // _FAULTS, *used))
            load.carry_on(20)
        minutes = round((time.monotonic() - began) / 60)
        report("The soak", load, {"Minutes": minutes, **Counter(plan), "Polls": load.counts["polls"]})
    stretch, *sizes = np.array(memory).T
    rows = [
        [name, *(f"{np.median(size[stretch == each]) / 1e6:.1f}" for each in range(_STRETCHES))]
        for name, size in zip(("The worker that lived throughout", "The store"), sizes, strict=True)
    ]
    table("Median megabytes in each sixth of the soak", ["", *map(str, range(1, _STRETCHES + 1))], rows)


def _lose_a_reply(relay: Relay, load: Load, chance: random.Random) -> None:
    before, fate = len(relay.dropped), chance.choice(["hang up", "half"] * 4 + ["silence"])
    relay.fate = lambda command: fate if len(relay.dropped) == before and b"EVALSHA" in command else None
    while len(relay.dropped) == before:
        load.carry_on(1)
    relay.mend()


def _replace_the_other(service: Service, spared: int) -> None:
    (victim,) = (worker for worker in service.workers if worker.pid != spared)
    victim.kill()
    wait_until(lambda: is_gone(victim) and len(service.workers) == 2, "a new worker", 300)


if __name__ == "__main__":
    main(__doc__, soak)
