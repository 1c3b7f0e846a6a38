"""The process model of a session."""

import numpy as np
import pytest

from harness.traffic import Remote, refusal
from lagwatch import fit_process
from lagwatch_service.client import AsyncClient, Client
from lagwatch_service.simulation import PLANTS, Sensor
from lagwatch_service.simulation.loops import Process

U, Y = Sensor(PLANTS["heater"]).read(900)


@pytest.fixture
def session(service, name):
    session = Remote(service, name, {"sample_period": 2, "max_length": 16})
    session.send(U, Y, seq=5000)
    return session


async def test_the_route_and_both_clients_give_the_librarys_result(session, service, name):
    assert session.get("/process").json() == fit_process(U, Y, 2).model_dump(mode="json")
    with Client(service.url) as client:
        assert client.process(name, 51, 450) == fit_process(U[50:450], Y[50:450], 2)
    async with AsyncClient(service.url) as client:
        assert await client.process(name, 101, 450, u_before=30) == fit_process(U[100:450], Y[100:450], 2, u_before=30)


def test_the_plot_marks_gaps_and_sentinels_by_their_sample_numbers(session):
    session.send([35] * 3, [45.5, -9999, 45.5], seq=5910)
    overlay = session.get("/process/plot").json()["overlay"]
    assert (overlay["gaps"], overlay["set_aside"]) == ([[901, 910]], [[912, 912]])
    assert np.std(np.subtract(overlay["y"][:900], overlay["response"][:900])) < 0.25


def test_a_vast_outage_costs_no_memory_and_an_empty_stretch_is_an_answer(session):
    session.send(U, Y, seq=10**14)
    assert session.get("/process").json()["gain"] == pytest.approx(0.7, rel=0.02)
    assert session.get("/process?first=2000&last=3000").json()["warnings"][0]["code"] == "too_few_samples"


@pytest.mark.parametrize("query", ["first=9&last=3", "first=x", "last=-1", "u_before=nan"])
def test_a_wrong_stretch_is_refused(session, query):
    assert refusal(session.get(f"/process?{query}"))[:2] == (422, "invalid-request")


def test_an_answer_that_the_client_has_is_a_304(session):
    known = {"if-none-match": session.get("/process").headers["etag"]}
    assert session.get("/process", headers=known).status_code == 304
    session.send([35], [45.5], seq=5900)
    assert session.get("/process", headers=known).status_code == 200


def test_after_a_change_the_present_plant_is_fitted(service, name):
    session, random = Remote(service, name, {"max_length": 32}), np.random.default_rng(0)
    u = np.repeat(random.normal(size=600), 4)
    y = Process(1, 3, dead_time=2).respond(u) * np.repeat([1, 2], [1800, 600]) + 0.03 * random.normal(size=2400)
    assert "changed" in [event["type"] for event in session.send(u, y)["events"]]
    now, before = session.get("/process").json(), session.get("/process?last=1800").json()
    assert (now["gain"], before["gain"]) == pytest.approx((2, 1), rel=0.03)
    assert all(episode["first"] > 1800 for episode in now["episodes"])
    assert now["warnings"][-1]["code"] == "since_change"
