"""Measured loops, through the command and through the running service."""

import json

import pytest

from tests.measured import FOLDER, measured

LOOPS = sorted(path.name for path in FOLDER.glob("loops/*.txt")) or ["absent"]


@pytest.fixture(params=["command", "service"])
def identify(request, lagwatch, name):
    """Return the status for a file, by one way or the other, with its process model."""

    def by_command(path, options, settings):
        flags = [part for key, value in (options | settings).items() for part in ("--" + key.replace("_", "-"), value)]
        answer = lagwatch("identify", path, "--json", *flags).json
        return answer["status"] | {"process": answer["process"]}

    def by_service(path, options, settings):
        query = options | {"config": json.dumps(settings)}
        reply = request.getfixturevalue("service").http.post(
            f"/v1/sessions/{name}/file", params=query, content=path.read_bytes()
        )
        return reply.raise_for_status().json()["status"]

    return by_command if request.param == "command" else by_service


# Each way takes one length, which halves the time.
@pytest.mark.slow
@pytest.mark.parametrize(("identify", "lags"), [("command", 32), ("service", 128)], indirect=["identify"])
@pytest.mark.parametrize("file", LOOPS)
def test_no_loop_converges_on_its_controller(identify, file, lags):
    status = identify(measured(f"loops/{file}"), {}, {"max_length": lags})
    assert (status["samples"], status["last_converged"]) == (751, None)
    # Only this loop's setpoint makes clear moves. It is a level, which rises with u.
    if status.get("process", {}).get("trusted"):
        assert ("LIC30501" in file, status["process"]["integrating"], status["process"]["gain"] > 0) == (True,) * 3


@pytest.mark.slow
@pytest.mark.parametrize("lags", [16, 32, 128])
def test_the_cooler_is_given_no_model(identify, lags):
    options = {"u": "Control", "y": "Temperature", "t": "none"}
    status = identify(measured("peltier_pid.csv"), options, {"max_length": lags})
    assert (status["last_converged"], status.get("process", {}).get("trusted", False)) == (None, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "settings", "delay"),
    [("hair_dryer.dat", {"noise": "white"}, 3), ("hair_dryer.dat", {}, 2), ("gas_furnace.csv", {"max_length": 24}, 3)],
)
def test_open_loops_keep_their_delays(identify, file, settings, delay):
    status = identify(measured(file), {}, settings)
    assert (status["estimate"]["delay"]["lag"], status["block"]) == (delay, 1)
