"""The clients against a real service whose answers a proxy dresses up as those of a later release."""

import json

import pytest

from harness.traffic import SMALL, plant
from lagwatch_service.client import ClientError
from tests.client.proxy import Proxy

WARNING = {"code": "novel", "blocking": False, "detail": "Something new.", "severity": 3}


def from_the_future(chunk):
    return (
        chunk.replace(b'"config":{', b'"mood":{"of":[1]},"config":{"colour":"red",')
        .replace(b'"noise":"auto"', b'"noise":"pink"')
        .replace(b'"warnings":[]', b'"warnings":[%b]' % json.dumps(WARNING).encode())
        .replace(b'"type":"converged"', b'"type":"omen","kind":"good"')
    )


def test_unknown_settings_fields_warnings_and_events_are_passed_over(connect, service, name):
    with Proxy(service, edit=from_the_future) as proxy:
        client = connect(proxy.url)
        assert client.create(name, **SMALL, u_range=(-9, 9)).config.u_range == (-9, 9)
        reply = client.send(name, *plant(600))
        assert (reply.accepted, reply.events, reply.status.state) == (600, [], "converged")
        assert (reply.status.config.max_length, reply.status.config.noise) == (16, "pink")
        assert [warning.code for warning in reply.status.warnings] == ["novel"]
        client.reset(name)
        assert [event.type for event in client.events(name, follow=False)] == ["reset"]
        assert next(client.events(name)).type == "reset"
        client.delete(name)


def test_an_answer_that_lacks_a_field_is_still_a_strangers(connect, service, name):
    with (
        Proxy(service, edit=lambda chunk: chunk.replace(b'"state"', b'"mood"')) as proxy,
        pytest.raises(ClientError, match="check the URL"),
    ):
        connect(proxy.url).create(name)
