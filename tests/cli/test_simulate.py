"""`lagwatch simulate` in a guided test, against a real service."""

import pytest


def test_the_heater_obeys_until_its_model_is_trusted(lagwatch, service):
    lines = lagwatch("simulate", "--plant", "heater", "--probe", "--session", "led", "--url", service.url).out
    status = service.http.get("/v1/sessions/led").json()
    assert "u = 45" in lines
    assert "u = 30, and the test is done" in lines
    assert (status["state"], status["answer"]) == ("converged", "process")
    assert status["process"]["gain"] == pytest.approx(0.7, rel=0.05)
    assert status["samples"] < 720  # ten response times


def test_a_guided_test_needs_a_session_that_guides(lagwatch, service):
    assert "--session" in lagwatch("simulate", "--plant", "heater", "--probe").error
    service.http.put("/v1/sessions/unled", json={})
    words = "simulate", "--plant", "heater", "--probe", "--session", "unled", "--url", service.url
    assert "no setting probe" in lagwatch(*words).error
