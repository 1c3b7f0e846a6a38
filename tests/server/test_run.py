import signal
import socket
import subprocess
import sys

import pytest
from websockets.exceptions import ConnectionClosed

from harness.servers import clean_environment, is_gone, wait_until
from harness.traffic import Remote, engine_part, plant, receive, unbroken


@pytest.mark.slow
def test_a_stop_closes_streams_and_a_restart_carries_on(start_service, name):
    service, (u, y) = start_service(), plant(1200)
    session = Remote(service, name)
    for part in (slice(0, 900), slice(900, 1000)):
        session.send(u[part], y[part], seq=part.start)
    before, children = (session.status(), session.events()), service.children
    events = service.http.stream("GET", f"{session.path}/events", headers={"accept": "text/event-stream"})
    other = Remote(service, "other")
    with session.socket(f"?after={before[1][-1]['id']}") as stream, events as response, other.stalled_socket():
        receive(stream)
        wait_until(lambda: other.status()["samples"] == 400_000)
        service.process.send_signal(signal.SIGINT)
        assert b"event: converged" in response.read()
        with pytest.raises(ConnectionClosed, match="1012"):
            receive(stream)
        service.process.wait(60)
    assert (service.stop(), all(map(is_gone, children))) == (0, True)
    assert {record["level"] for record in service.records} == {"info"}

    service.start()
    assert (session.status(), session.events()) == before
    assert engine_part(session.send(u[950:], y[950:], seq=950)["status"]) == unbroken(u, y)


@pytest.mark.slow
def test_nothing_outlives_a_killed_parent(start_service):
    service = start_service("--workers", 2)
    children = service.children
    service.stop(signal.SIGKILL)
    wait_until(lambda: all(map(is_gone, children)), "the workers and the store to end")


@pytest.mark.parametrize(
    ("flags", "env", "says"),
    [
        ([], {}, "is in use"),
        (["--host", "0.0.0.0"], {}, "set LAGWATCH_TOKEN, or pass --allow-anonymous"),
        ([], {"LAGWATCH_WORKERS": "0"}, "--workers: "),
        ([], {"LAGWATCH_READ_TOKEN": "a"}, "needs a different LAGWATCH_TOKEN"),
    ],
)
def test_a_start_that_cannot_work_is_one_line(tmp_path, flags, env, says):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = ["serve", "--port", str(taken.getsockname()[1]), "--data-dir", str(tmp_path), *flags]
        result = subprocess.run(
            [sys.executable, "-m", "lagwatch_service", *command],
            env=clean_environment(**env),
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert (result.returncode, result.stderr.count("\n"), says in result.stderr) == (1, 1, True), result.stderr
