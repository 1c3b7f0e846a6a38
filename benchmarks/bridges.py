"""What each bridge costs, in its own process's time, with the source and the service on the same machine."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from harness.peers import Bridge, Broker, UaServer, serving
from harness.servers import Service, wait_until
from lagwatch_service.simulation import PLANTS, Sensor
from lagwatch_service.simulation.phasor_unit import PhasorUnit

from .common import main, table


def _measure(name: str, service: Service, bridge: Bridge, work: Callable[[], None]) -> list[str]:
    def counters() -> tuple[float, float, float]:
        used = sum(psutil.Process(bridge.process.pid).cpu_times()[:2])
        return time.monotonic(), used, service.metric("lagwatch_readings_total")

    before = counters()
    work()
    seconds, used, readings = (new - old for new, old in zip(counters(), before, strict=True))
    assert "Dropped" not in bridge.log
    return [name, f"{readings / seconds:,.0f}", f"{used / seconds:.0%}", f"{readings / used:,.0f}"]


@contextmanager
def _until_heard(service: Service, count: int) -> Iterator[None]:
    goal = service.metric("lagwatch_readings_total") + count
    yield
    wait_until(lambda: time.sleep(0.1) or service.metric("lagwatch_readings_total") >= goal, "the readings", 300)


def _rows(folder: str, service: Service) -> Iterator[list[str]]:
    read = Sensor(PLANTS["system2"]).read
    unit = PhasorUnit(("127.0.0.1", 0), lambda: read, 60, stations=10, phasors=6, frames_a_second=60)
    with serving(unit) as source, Bridge(folder, service, source) as bridge:
        yield _measure("C37.118: ten stations of 16 signals, 60 frames/s", service, bridge, lambda: time.sleep(20))

    def publish() -> None:
        start = int(time.time())
        with _until_heard(service, 30_000):
            broker.publish((f"plant/{n % 100}", json.dumps({"t": start + n // 100, "v": n})) for n in range(30_000))

    with Broker(Path(folder, "broker")) as broker, Bridge(folder, service, broker.url, "plant/#") as bridge:
        yield _measure("MQTT: stamped JSON at QoS 1, one value a message, flat out", service, bridge, publish)

    def change() -> None:
        for step in range(1, 200):
            server.write([(tag, step, None, True) for tag in tags])
            time.sleep(0.1)

    tags = {f"T{number}": 0.0 for number in range(200)}
    with UaServer(tags) as server, Bridge(folder, service, server.url, *(f"ns=2;s={tag}" for tag in tags)) as bridge:
        yield _measure("OPC UA: 200 tags that change all the time", service, bridge, change)


def rates() -> None:
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        header = "Source", "Readings a second", "Share of a core", "Readings for a second of the core"
        table("The bridges", header, _rows(folder, service))


if __name__ == "__main__":
    main(__doc__, rates)
