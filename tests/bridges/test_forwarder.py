"""The buffer between a source and the service."""

from harness.servers import free_port
from lagwatch_service.bridges.forwarder import Forwarder
from lagwatch_service.client import Client


def test_a_full_buffer_drops_the_oldest_and_says_so(service, name):
    said = []
    with Client(service.url) as client:
        forwarder = Forwarder(client, 10, said.append)
        for number in range(25):
            forwarder.put([(f"{name}.{number:02}", 1.0, 2.0)])
        forwarder.close()
        forwarder.run()
        assert [each.signal for each in client.signals(name)] == [f"{name}.{number}" for number in range(15, 25)]
    assert (len(said), "buffer of 10 readings is full" in said[0], "15 dropped" in forwarder.summary()) == (
        1,
        True,
        True,
    )


def test_nothing_is_acknowledged_that_the_service_has_not_stored():
    acknowledged = []
    with Client(f"http://127.0.0.1:{free_port()}", retry_for=0) as client:
        forwarder = Forwarder(client, 1, lambda _: None)
        for t in (1.0, 2.0):
            forwarder.put([("a", t, 2.0)], lambda: acknowledged.append(1))
        forwarder.close()
        forwarder.run()
    assert (acknowledged, forwarder.waiting, forwarder.counts["dropped"]) == ([], 2, 0)
