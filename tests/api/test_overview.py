"""The list's filters and order, and the counts for a whole service."""

import json

import numpy as np
import pytest

from harness.feeds import Watched
from harness.servers import Service
from harness.traffic import SMALL, Remote, plant, refusal
from lagwatch_service.client import AsyncClient, Client
from lagwatch_service.sessions.attention import brief_of
from lagwatch_service.store import keys
from lagwatch_service.store.entries import seal

URGENT = {"z-grid": "alarm", "y-dead": "silent", "x-moved": "changed", "w-still": "blocked"}
CALM = ["a-Pump", "b-new", "c-file"]
LONG_AGO = "2020-01-01T00:00:00.000Z"


def backdate(service, name):
    status = Remote(service, name, None).status() | {"measured_at": LONG_AGO}
    with service.redis() as store:
        store.hset(keys.head(name), "status", seal(json.dumps(status).encode()))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("site"), "--fsync", "no") as service:
        (u, y), grid = plant(1200), Watched(0)
        Remote(service, "a-Pump").send(u, y)
        Remote(service, "b-new")
        Remote(service, "c-file").post("/file", json={"u": u.tolist(), "y": y.tolist()}).raise_for_status()
        Remote(service, "w-still").send(np.ones(300), y[:300])
        Remote(service, "x-moved").send(u, np.r_[y[:600], -y[600:]])
        Remote(service, "y-dead").send(u, y)
        Remote(service, "z-grid", grid.settings).send(*(column[:800] for column in grid.samples()))
        for name in ("c-file", "y-dead", "z-grid"):
            backdate(service, name)
        yield service


def ids(site, **query):
    return [
        status["id"] for status in site.http.get("/v1/sessions", params=query).raise_for_status().json()["sessions"]
    ]


def test_the_urgent_come_first_across_pages(site):
    found, query = [], {"sort": "attention", "limit": 2, "cursor": ""}
    while query["cursor"] is not None:
        page = site.http.get("/v1/sessions", params=query).json()
        found += [(status["id"], status.get("attention")) for status in page["sessions"]]
        query["cursor"] = page["next"]
        assert page["total"] == 7
    assert found == [*URGENT.items(), *((name, None) for name in CALM)]


def test_filters_combine(site):
    assert ids(site, contains="pUMP") == ["a-Pump"]
    assert ids(site, state="converged") == ["a-Pump", "c-file", "x-moved", "y-dead"]
    assert ids(site, state="converged", attention="any") == ["x-moved", "y-dead"]
    assert ids(site, attention="silent") == ["y-dead", "z-grid"]
    code = Remote(site, "w-still", None).status()["warnings"][0]["code"]
    assert ids(site, warning=code) == ["w-still"]
    assert ids(site, state="", warning="", contains="", sort="") == sorted([*URGENT, *CALM])


@pytest.mark.parametrize(
    "query", ["state=blocked", "sort=age", "attention=x", "warning=A B", "sort=attention&cursor=a"]
)
def test_a_wrong_value_is_refused(site, query):
    assert refusal(site.http.get(f"/v1/sessions?{query}"))[:2] == (422, "invalid-request")


async def test_both_clients_filter_and_count(site):
    with Client(site.url) as client:
        summary = client.summary()
        assert [status.id for status in client.sessions(sort="attention", limit=3)] == list(URGENT)[:3]
    async with AsyncClient(site.url) as client:
        assert await client.summary() == summary
        assert [status.attention for status in await client.sessions(attention="changed")] == ["changed"]
    assert (summary.sessions, summary.states["converged"], summary.alarms, summary.silent) == (7, 4, 1, 2)
    assert summary.attention == dict.fromkeys(URGENT.values(), 1) | {"health": 0}
    assert set(summary.warnings.values()) == {1}


def test_the_command_lists_the_urgent_first(site, lagwatch):
    lines = lagwatch("sessions", "--url", site.url, "--limit", 4).out.splitlines()
    assert lines[0].startswith("7 sessions: ")
    assert [tuple(line.split()[:2]) for line in lines[1:5]] == list(URGENT.items())
    assert "raise --limit" in lines[5]
    assert [each["id"] for each in lagwatch("sessions", "pump", "--url", site.url, "--json").json["sessions"]] == CALM[
        :1
    ]
    assert "state" in lagwatch("sessions", "--url", site.url, "--state", "bad").err


def test_a_slow_loop_is_given_time_a_resting_one_is_no_fault_and_a_change_fades():
    def reasons(days, config, warnings=(), **more):
        fields = {"id": "a", "state": "estimating", "updated_at": LONG_AGO, "config": config, "warnings": warnings}
        return brief_of(json.dumps(fields | more).encode(), 1577836800 + 86_400 * days).reasons

    daily = SMALL | {"sample_period": 86_400, "method": "auto"}
    assert (reasons(9, daily), reasons(11, daily)) == ((), ("silent",))
    assert (reasons(6, daily, changed_at=LONG_AGO), reasons(8, daily, changed_at=LONG_AGO)) == (("changed",), ())
    assert reasons(0, daily, [{"code": "input_constant", "blocking": True}]) == ()
    assert reasons(0, daily, [{"code": "oscillating", "blocking": False}]) == ("health",)
