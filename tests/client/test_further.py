"""A setpoint, a mode and loads, from both clients to the store and back."""

import csv
import io

import numpy as np
import pytest

from harness.traffic import SMALL, Remote, plant, refusal
from lagwatch_service.client import ProblemError

U, Y = plant(40)
ODD = '=cmd|"x";@a, nan'
SETTINGS = SMALL | {"method": "auto", "loads": ["wind", ODD]}


def test_every_column_is_stored_and_an_export_reads_back_exactly(connect, service, name):
    client = connect(service.url)
    client.create(name, SETTINGS)
    client.send(name, U[:2], Y[:2], setpoint=5, manual=["MAN", "auto"], loads={ODD: [1.5, None]})
    with client.sender(name) as sender:
        sender.add(U[2], Y[2], manual=True, loads={"wind": 3})
        sender.add(U[3:], Y[3:], setpoint=U[3:])
    export = client.export(name)
    rows = list(csv.DictReader(io.StringIO(export)))
    assert [row["manual"] for row in rows[:4]] == ["1.0", "0.0", "1.0", ""]
    assert [row[f"load:{ODD}"] for row in rows[:2]] + [rows[2]["load:wind"]] == ["1.5", "", "3.0"]
    np.testing.assert_equal([float(row["setpoint"] or "nan") for row in rows], np.r_[5, 5, np.nan, U[3:]])
    assert all(cell[0].isalpha() for cell in rows[0])

    twin = Remote(service, f"{name}-twin", SETTINGS)
    twin.post(content=export).raise_for_status()
    assert list(csv.DictReader(io.StringIO(twin.get("/samples").text))) == rows


def test_a_load_that_is_not_declared_or_is_a_ninth_is_refused_and_nothing_is_taken(connect, service, name):
    client = connect(service.url)
    client.create(name, SETTINGS)
    with pytest.raises(ProblemError, match=r"has no load 'rain'.*'wind'"):
        client.send(name, U, Y, loads={"wind": U, "rain": U})
    with pytest.raises(ValueError, match="at most 8"):
        client.send(name, U, Y, loads=dict.fromkeys("abcdefghi", U))
    with pytest.raises(ValueError, match="MAN for manual"):
        client.send(name, 1, 1, manual="broken")
    assert client.status(name).samples == 0
    nine = service.http.put(f"/v1/sessions/{name}-9", json=SETTINGS | {"loads": list("abcdefghi")})
    assert refusal(nine)[:2] == (422, "invalid-config")


def test_the_command_and_the_file_route_take_a_files_further_columns(service, name, lagwatch, table):
    path = table(u=U, y=Y, target=U + 1, rain=2 * U)
    assert lagwatch("send", path, name, "--url", service.url, "--setpoint", "target", "--load", "rain").code == 0
    posted = Remote(service, f"{name}-posted", None)
    posted.post("/file?setpoint=target&load=rain", content=path.read_bytes()).raise_for_status()
    export = Remote(service, name, None).get("/samples").text
    assert (export.partition("\n")[0], export) == ("seq,u,y,setpoint,load:rain", posted.get("/samples").text)
