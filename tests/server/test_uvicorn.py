"""The parts of uvicorn that `server/worker.py` uses and that uvicorn doesn't promise.

It has no public way to stop without a signal handler, or to hang up on a client that has stopped reading. Before
raising the bound on its version in pyproject.toml, see that these tests and those of `test_run.py` pass.
"""

import inspect

import pytest
import uvicorn
from uvicorn.protocols.http.auto import AutoHTTPProtocol
from uvicorn.protocols.websockets.auto import AutoWebSocketsProtocol

from lagwatch_service.server.worker import _Server


@pytest.mark.parametrize("name", ["capture_signals", "startup", "on_tick", "shutdown"])
def test_each_method_that_a_worker_overrides_is_still_called_and_takes_the_same(name):
    theirs, ours = getattr(uvicorn.Server, name), getattr(_Server, name)
    assert list(inspect.signature(theirs).parameters) == list(inspect.signature(ours).parameters)
    assert inspect.iscoroutinefunction(theirs) == inspect.iscoroutinefunction(ours)
    assert f"self.{name}(" in inspect.getsource(uvicorn.Server)


@pytest.mark.parametrize("protocol", [AutoHTTPProtocol, AutoWebSocketsProtocol])
async def test_the_servers_state_still_lists_tasks_and_connections_with_their_transports(protocol):
    server = uvicorn.Server(uvicorn.Config(lambda: None, log_config=None, interface="asgi3"))
    assert (server.server_state.tasks, server.server_state.connections) == (set(), set())
    connection = protocol(config=server.config, server_state=server.server_state, app_state={})
    assert connection.connections is server.server_state.connections
    assert hasattr(connection, "transport")
