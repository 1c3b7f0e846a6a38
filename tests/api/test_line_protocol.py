"""InfluxDB's write routes, with InfluxDB's own clients."""

import gzip
import time
from contextlib import closing
from importlib import import_module

import numpy as np
import pytest

from harness.servers import Service
from harness.traffic import SMALL, Remote, refusal
from lagwatch_service.signals import line_protocol
from lagwatch_service.signals.readings import Readings

TOKEN, START = "write-secret", 1_767_225_600
# The clients are other people's code, and warn of their own use of old calls.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("influx"), "--fsync", "no", env={"LAGWATCH_TOKEN": TOKEN}) as service:
        yield service
    assert TOKEN not in service.log


def by_version_1(service, points):
    with closing(
        import_module("influxdb").InfluxDBClient("127.0.0.1", service.port, "me", TOKEN, "plant", gzip=True)
    ) as client:
        assert client.ping().startswith("lagwatch")
        client.create_database("plant")
        assert client.write_points(points, time_precision="s", batch_size=200)


def by_version_2(service, points):
    with import_module("influxdb_client").InfluxDBClient(service.url, TOKEN, org="site", enable_gzip=True) as client:
        assert client.ping()
        writer = client.write_api(import_module("influxdb_client.client.write_api").SYNCHRONOUS)
        writer.write("plant", record=points, write_precision="s")


def by_version_3(service, points):
    library = import_module("influxdb_client_3")
    options = library.write_client_options(
        write_options=library.WriteOptions(write_type=library.WriteType.synchronous, use_v2_api=False)
    )
    with library.InfluxDBClient3(service.url, database="plant", token=TOKEN, write_client_options=options) as client:
        client.write(points, write_precision="s")


@pytest.mark.parametrize("write", [by_version_1, by_version_2, by_version_3])
def test_each_client_feeds_a_session_with_u_sent_on_change(guarded, name, write):
    session, rng = Remote(guarded, name, SMALL | {"sample_period": 1}), np.random.default_rng(0)
    guarded.http.put(session.path + "/signals", json={"u": f"valve,loop={name} open", "y": f"pipe,loop={name} flow"})
    u = rng.choice([40.0, 60.0], 900)
    y = np.convolve(u, [0, 0, 0, 0.8, 0.5])[:900] + 0.2 * rng.normal(size=900)
    tags, points = {"loop": name, "site": "north works"}, []
    for n in range(20, 900):
        points.append({"measurement": "pipe", "tags": tags, "time": START + n, "fields": {"flow": y[n].item()}})
        if n == 20 or u[n] != u[n - 1]:
            points.append({"measurement": "valve", "tags": tags, "time": START + n, "fields": {"open": int(u[n])}})
    write(guarded, points)
    status = session.status()
    assert (status["state"], status["estimate"]["delay"]["seconds"]) == ("converged", 3)
    assert status["gain"] == pytest.approx(1.3, rel=0.02)


def heard(service, name):
    listed = service.http.get("/v1/signals", params={"contains": name}).json()["signals"]
    return {each["signal"].removeprefix(name): (each["t"], each["value"]) for each in listed}


@pytest.mark.parametrize(
    ("route", "stamp"),
    [
        ("/write", START * 10**9),
        ("/write?precision=h", START // 3600),
        ("/api/v2/write?precision=ms", START * 1000),
        ("/api/v3/write_lp?precision=microsecond", START * 10**6),
        ("/api/v3/write_lp", START),
    ],
)
def test_each_precision_and_kind_of_field(guarded, name, route, stamp):
    line = f'{name},b=2,a=x\\ y i=3i,f=1.5,on=t,word="off",note="two\nlines" {stamp}\n'
    reply = guarded.http.post(route, content=gzip.compress(line.encode()), headers={"content-encoding": "gzip"})
    assert reply.status_code == 204, reply.text
    fields = {"i": 3, "f": 1.5, "on": 1, "word": 0}
    assert heard(guarded, name) == {f",a=x\\ y,b=2 {field}": (START, value) for field, value in fields.items()}


def test_a_bad_line_costs_only_itself(guarded, name):
    lines = [f"{name} a=1 1", f'{name} b="open 2', f"{name} c=NaN 3", "\xff", f"{name} d=4 4"]
    status, kind, detail = refusal(guarded.http.post("/write?precision=s", content="\n".join(lines).encode("latin-1")))
    assert (status, kind) == (400, "bad-lines")
    assert all(f"line {number}:" in detail for number in (2, 3, 4))
    assert heard(guarded, name) == {" a": (1, 1), " d": (4, 4)}


def test_a_forgotten_precision_is_read_off_the_stamps_and_a_wrong_one_is_refused(guarded, name):
    session, now = Remote(guarded, name, SMALL | {"sample_period": 1}), int(time.time())
    guarded.http.put(session.path + "/signals", json={"u": f"{name} u", "y": f"{name} y"})
    lines = "\n".join(f"{name} u={n % 7},y={n} {now - 500 + n}" for n in range(500))
    status, _, detail = refusal(guarded.http.post("/write?precision=ns", content=lines))
    assert (status, "?precision=s" in detail, session.status()["samples"]) == (400, True, 0)
    reply = guarded.http.post("/write", content=lines)
    assert (reply.status_code, session.status()["samples"]) == (204, 500)
    assert reply.headers["x-lagwatch-readings"] == "accepted=1000, duplicates=0, late=0, unbound=0"


@pytest.mark.parametrize("lines", [1, 200])
def test_text_that_looks_like_a_line_makes_no_signal(guarded, name, lines):
    text = f"{name} spurious=1 1\n" * lines
    reply = guarded.http.post("/write?precision=s", content=f'{name} a=1,note="first\n{text}last" 2\n{name} b=2 3')
    assert (reply.status_code, heard(guarded, name)) == (204, {" a": (2, 1), " b": (3, 2)})


def test_an_open_quotation_mark_costs_one_try(monkeypatch):
    tries, parse = [], line_protocol.parse_line
    monkeypatch.setattr(line_protocol, "parse_line", lambda line: tries.append(line) or parse(line))
    bad = line_protocol.read_lines(b'pump note="open 1\n' * 500, Readings(), None, START)
    assert (bad.total, len(tries)) == (500, 500)


def test_a_wrong_token_writes_nothing(guarded, name):
    reply = guarded.http.post("/api/v2/write", content=f"{name} a=1", headers={"authorization": "Token wrong"})
    assert (reply.status_code, heard(guarded, name)) == (401, {})


def test_a_name_that_fits_two_series_follows_one_and_says_so(guarded, name):
    session = Remote(guarded, name, SMALL | {"sample_period": 1})
    guarded.http.put(session.path + "/signals", json={"u": f"{name} u", "y": f"{name} y"})
    lines = [f"{name},site={site} u={value},y={value} {t}" for t in range(5) for site, value in (("a", 1), ("b", 2))]
    assert guarded.http.post("/write?precision=s", content="\n".join(lines)).status_code == 204
    assert "ambiguous_signal" in [warning["code"] for warning in session.status()["warnings"]]
    assert {line.partition(",")[2] for line in session.get("/samples").text.splitlines()[1:]} == {"1.0,1.0"}
