import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
import redis

from harness.servers import is_gone, wait_until
from lagwatch_service.settings import StartupError
from lagwatch_service.store.embedded import EmbeddedStore

HOLD = """
import sys, pathlib
from lagwatch_service.store.embedded import EmbeddedStore
with EmbeddedStore(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def ask(store, *command):
    with suppress(redis.ConnectionError), redis.Redis.from_url(store.url, protocol=2) as client:
        return client.execute_command(*command)


def process_of(folder):
    return psutil.Process(int((folder / "valkey.pid").read_text()))


@pytest.mark.parametrize("folder", ["my data", "é \"#%?'" + "long" * 30])
def test_data_outlive_the_server_in_any_folder(tmp_path, folder):
    with EmbeddedStore(tmp_path / folder) as store:
        ask(store, "SET", "key", "value")
        assert ask(store, "CONFIG GET", "appendfsync", "port") == {"appendfsync": "always", "port": "0"}
        server = process_of(store.folder)
    assert is_gone(server)
    with EmbeddedStore(tmp_path / folder) as store:
        assert ask(store, "GET", "key") == b"value"


def test_a_killed_server_comes_back_with_its_data(tmp_path):
    with EmbeddedStore(tmp_path) as store:
        ask(store, "SET", "key", "value")
        server = process_of(tmp_path)
        server.kill()
        wait_until(lambda: is_gone(server))
        assert wait_until(lambda: ask(store, "GET", "key")) == b"value"


def test_a_folder_serves_one_service(tmp_path):
    with EmbeddedStore(tmp_path) as store:
        with pytest.raises(StartupError, match="another lagwatch serve is using"), EmbeddedStore(tmp_path):
            pass
        assert ask(store, "PING")


@pytest.mark.parametrize("watchdog_dies", [False, True])
def test_no_server_is_left_behind_by_a_killed_service(tmp_path, watchdog_dies):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as service:
        service.stdout.readline()
        server = process_of(tmp_path)
        for child in psutil.Process(service.pid).children():
            if watchdog_dies and child != server:
                child.kill()
        service.kill()
    if watchdog_dies:
        assert not is_gone(server)
        with EmbeddedStore(tmp_path):
            assert is_gone(server)
    wait_until(lambda: is_gone(server))


def test_a_process_that_only_has_the_old_id_is_left_alone(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"], stdin=subprocess.PIPE) as other:
        (tmp_path / "valkey.pid").write_text(str(other.pid))
        with EmbeddedStore(tmp_path):
            assert other.poll() is None


def test_a_folder_that_cannot_be_used_is_one_line(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StartupError, match="change --data-dir"), EmbeddedStore(tmp_path / "file"):
        pass
