"""The file route, with columns beside u and y."""

import json

import numpy as np
import pytest

from lagwatch_service.simulation import loops

pytestmark = pytest.mark.slow


def csv(**columns):
    return "\n".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])


def post(service, name, text, config, **query):
    reply = service.http.post(f"/v1/sessions/{name}/file", params=query | {"config": json.dumps(config)}, content=text)
    return reply.raise_for_status().json()


def following():
    """A gain of 2 that passes for 1, since steam follows u."""
    rng, lags = np.random.default_rng(1), loops.Process(2, 20, 0, 5)
    u = loops.steps(rng, 900, 60)
    steam = 0.5 * u + 0.15 * loops.steps(rng, 900, 30)
    return csv(u=u, y=lags.respond(u - steam - u[0] + steam[0]) + 0.01 * rng.normal(size=900), steam=steam)


def test_a_column_that_changes_the_answer_is_named(service, name):
    reply = post(service, name, following(), {"max_length": 4, "decimate": 1})
    assert ("Add ?load=steam" in reply["notes"][-1], "loads" in reply["status"]["config"]) == (True, False)


def test_a_session_of_the_process_model_takes_that_column_and_knows_the_file_again(service, name):
    first, again = (post(service, name, following(), {"method": "process"}) for _ in range(2))
    assert (first["status"]["config"]["loads"], again["accepted"], again["duplicates"]) == (["steam"], 0, 900)
    process = service.http.get(f"/v1/sessions/{name}/process").json()
    assert process["gain"] == pytest.approx(2, rel=0.1)


def test_named_columns_are_stored_and_runs_are_parted(service, name):
    text = csv(n=[1, 1, 2, 2], t=[0, 1, 0, 1], u=[1] * 4, y=[2] * 4, w=[3] * 4, state=["AUTO", "MAN"] * 2, air=[4] * 4)
    status = post(service, name, text, {}, run="n", setpoint="w", manual="state", load="air")["status"]
    assert (status["samples"], status["config"]["method"], status["config"]["loads"]) == (6, "auto", ["air"])
    header, *rows = service.http.get(f"/v1/sessions/{name}/samples").text.split()
    assert header == "seq,u,y,setpoint,manual,load:air"
    assert [float(cell) for cell in rows[-1].split(",")] == [5, 1, 2, 3, 1, 4]
