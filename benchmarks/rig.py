"""What the service's benchmarks run on: real servers in temporary folders, and sensors that feed them."""

import subprocess
import sys
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import psutil
import uvloop
from redis import Redis
from scipy.signal import lfilter

from harness.servers import Service, free_port, listens, wait_until
from lagwatch_service.simulation import plants
from lagwatch_service.store import keys

from .load import request

_SAMPLES = 400_000


def part(work: Callable[[], Coroutine[Any, Any, None]]) -> Callable[[], None]:
    """Make a coroutine function a part of a benchmark."""
    return wraps(work)(lambda: uvloop.run(work()))


def milliseconds(seconds: Sequence[float]) -> list[str]:
    """The median, the 99th percentile and the most."""
    return [f"{value:.1f}" for value in 1e3 * np.percentile(seconds, [50, 99, 100])]


@contextmanager
def serving(*flags: Any) -> Iterator[Service]:
    """Run `lagwatch serve` with one worker and the embedded store."""
    with TemporaryDirectory() as folder, Service(folder, *flags) as service:
        yield service


@contextmanager
def bare_beside(service: Service) -> Iterator[int]:
    """Run the bare routes on a service's store, and give their port."""
    port, store = free_port(), f"unix://{service.store.net_connections('unix')[0].laddr}"

    def is_up() -> bool:
        if process.poll() is not None:
            raise RuntimeError("the bare routes did not start")
        return listens(port)

    command = [sys.executable, "-m", "benchmarks.bare", str(port), store]
    with subprocess.Popen(command, cwd=Path(__file__).parents[1]) as process:
        try:
            wait_until(is_up, "the bare routes")
            yield port
        finally:
            process.kill()


@cache
def signals() -> tuple[Any, Any]:
    """System II at 20 dB with Gaussian input, so that both u and y take 17 digits to write."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=_SAMPLES)
    clean = lfilter(plants.system_two(), 1, u)
    return u, clean + 0.1 * clean.std() * rng.normal(size=_SAMPLES)


@cache
def _written() -> list[list[bytes]]:
    return [[b"%r" % value for value in column.tolist()] for column in signals()]


class Sensor:
    """Writes the requests that carry a session's next samples, numbered with `seq`."""

    def __init__(self, session: str, start: int = 0) -> None:
        self.session, self.seq = session, start
        self._path = f"{session}/samples"

    def create(self, service: Service, age: int, **config: Any) -> "Sensor":
        """Create the session, and give it its first samples."""
        service.http.put(f"/v1/sessions/{self.session}", json=config).raise_for_status()
        if age:
            body = self._columns(age)
            if "sample_period" in config:  # with stamps, so that readings carry on from them with no gap
                body = body.partition(b'"seq"')[0] + b'"t":%a}' % [*range(self.seq - age, self.seq)]
            service.http.post(f"/v1/sessions/{self._path}", content=body).raise_for_status()
        return self

    def take(self, count: int) -> tuple[list[bytes], list[bytes], range]:
        """The next u and y as text, and their numbers."""
        (u, y), start = _written(), self.seq
        self.seq += count
        if self.seq > len(u):
            raise RuntimeError("the sensor has run out of samples; raise _SAMPLES")
        return u[start : self.seq], y[start : self.seq], range(start, self.seq)

    def _columns(self, count: int) -> bytes:
        u, y, seq = self.take(count)
        return b'{"u":[%b],"y":[%b],"seq":%d}' % (b",".join(u), b",".join(y), seq[0])

    def single(self) -> bytes:
        """One sample."""
        (u,), (y,), (seq,) = self.take(1)
        return request("POST", self._path, b'{"u":%b,"y":%b,"seq":%d}' % (u, y, seq))

    def columns(self, count: int) -> bytes:
        """A JSON object of columns."""
        return request("POST", self._path, self._columns(count))

    def objects(self, count: int) -> bytes:
        """A JSON list of objects."""
        rows = (b'{"u":%b,"y":%b,"seq":%d}' % row for row in zip(*self.take(count), strict=True))
        return request("POST", self._path, b"[%b]" % b",".join(rows))

    def csv(self, count: int) -> bytes:
        """A table."""
        rows = (b"%b,%b,%d\n" % row for row in zip(*self.take(count), strict=True))
        return request("POST", self._path, b"u,y,seq\n" + b"".join(rows), b"text/csv")

    def bind(self, service: Service) -> "Sensor":
        """Bind the session, whose period is 1, to signals of its own."""
        binding = {"u": f"{self.session}.OP", "y": f"{self.session}.PV"}
        service.http.put(f"/v1/sessions/{self.session}/signals", json=binding).raise_for_status()
        return self

    def readings(self) -> bytes:
        """One sample as two readings, for `together`."""
        (u,), (y,), (t,) = self.take(1)
        form, name = b'{"signal":"%b.%b","t":%d.0,"value":%b}', self.session.encode()
        return form % (name, b"OP", t, u) + b"," + form % (name, b"PV", t, y)

    def poll(self) -> bytes:
        """A request for the status."""
        return request("GET", self.session)


FORMS = {"JSON columns": Sensor.columns, "JSON objects": Sensor.objects, "CSV": Sensor.csv}


def together(sensors: Sequence[Sensor]) -> bytes:
    """One request with the next sample of each bound sensor."""
    return request("POST", "/v1/readings", b"[%b]" % b",".join(each.readings() for each in sensors))


def clone(store: Redis, original: str, names: list[str]) -> None:
    """Copy a session within the store, which is far quicker than feeding others."""
    with store.pipeline(transaction=False) as pipe:
        for name in names:
            for source, target in zip(keys.of(original), keys.of(name), strict=True):
                pipe.copy(source, target)
        pipe.zadd(keys.INDEX, dict.fromkeys(names, 0)).execute()


def processor_seconds(*processes: psutil.Process) -> Any:
    """The time that each process has used."""
    return np.array([sum(process.cpu_times()[:2]) for process in processes])


def fleet(service: Service, count: int, prefix: str = "s", **config: Any) -> list[Sensor]:
    """Default sessions with data of their own, aged 2,000 to 4,000 samples so that their refreshes are spread out."""
    sensors = (Sensor(f"{prefix}{n}", 1000 * (n % 300)) for n in range(count))
    return [each.create(service, 2000 + 2048 * n // count, **config) for n, each in enumerate(sensors)]
