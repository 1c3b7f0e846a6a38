"""Measured loops, through the command and through the running service."""

import json

import pytest

from tests.measured import FOLDER, measured

LOOPS = sorted(path.name for path in FOLDER.glob("loops/*.txt")) or ["absent"]


@pytest.fixture(params=["command", "service"])
def identify(request, lagwatch, name):
    """Return the status for a file, by one way or the other."""

    def by_command(path, options, settings):
        flags = [part for key, value in (options | settings).items() for part in ("--" + key.replace("_", "-"), value)]
        return lagwatch("identify", path, "--json", *flags).json["status"]

    def by_service(path, options, settings):
        query = options | {"config": json.dumps(settings)}
        reply = request.getfixturevalue("service").http.post(
            f"/v1/sessions/{name}/file", params=query, content=path.read_bytes()
        )
        return reply.raise_for_status().json()["status"]

    return by_command if request.param == "command" else by_service


@pytest.mark.parametrize("lags", [32, 128])
@pytest.mark.parametrize("file", LOOPS)
def test_no_loop_converges_on_its_controller(identify, file, lags):
    status = identify(measured(f"loops/{file}"), {}, {"max_length": lags})
    assert (status["samples"], status["last_converged"]) == (751, None)


@pytest.mark.parametrize("lags", [16, 32, 128])
def test_the_cooler_is_given_no_model(identify, lags):
    options = {"u": "Control", "y": "Temperature", "t": "none"}
    assert identify(measured("peltier_pid.csv"), options, {"max_length": lags})["last_converged"] is None


@pytest.mark.parametrize(
    ("file", "settings", "delay"),
    [("hair_dryer.dat", {"noise": "white"}, 3), ("hair_dryer.dat", {}, 2), ("gas_furnace.csv", {"max_length": 24}, 3)],
)
def test_open_loops_keep_their_delays(identify, file, settings, delay):
    status = identify(measured(file), {}, settings)
    assert (status["estimate"]["delay"]["lag"], status["block"]) == (delay, 1)
