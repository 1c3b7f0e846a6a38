"""Fixtures for tests that need a running service or a store."""

import gc
import hashlib
import itertools
from contextlib import ExitStack

import pytest

from harness.servers import RedisCluster, RedisServer, Service
from lagwatch_service.cli import spare_start_and_exit

pytest_plugins = ["tests.commands"]


def pytest_configure():
    spare_start_and_exit()


def pytest_collection_finish():
    gc.freeze()  # every library is loaded by now, and each full collection would walk them all


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service with no token, on its embedded store. Tests share it, so each uses ids of its own."""
    with Service(tmp_path_factory.mktemp("service"), "--fsync", "no") as running:
        yield running


@pytest.fixture
def start_service(tmp_path):
    """Start a service of the test's own, as `start_service(*flags, redis_url=None, env=None)`."""
    numbers = itertools.count()
    with ExitStack() as stack:
        yield lambda *flags, **options: stack.enter_context(
            Service(tmp_path / f"service{next(numbers)}", *flags, **options)
        )


@pytest.fixture
def name(request):
    """A session id that no other test uses. It is the same in every run, and so is its node in a cluster."""
    return "test-" + hashlib.sha256(request.node.nodeid.encode()).hexdigest()[:12]


@pytest.fixture(scope="session")
def embedded_url(tmp_path_factory):
    from lagwatch_service.store.embedded import EmbeddedStore

    with EmbeddedStore(tmp_path_factory.mktemp("embedded"), fsync="no") as store:
        yield store.url


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


@pytest.fixture(scope="session")
def cluster_url(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster.url


@pytest.fixture(params=["embedded", "redis", "cluster"])
def store_url(request):
    """The URL of each kind of store in turn."""
    return request.getfixturevalue(f"{request.param}_url")
