"""A program written against the releases. `test_programs.py` runs it on each release's own client."""

import asyncio
import sys

import numpy as np

import lagwatch.config
from lagwatch_service import client as library
from lagwatch_service.client import AsyncClient, Client, ProblemError

url, name, release, version = sys.argv[1:]
assert library.__file__.startswith(release)
assert lagwatch.config.__file__.startswith(release)

random = np.random.default_rng(0)
u = random.standard_normal(2000)
y = np.convolve(u, [0, 0, 0, 0.8, 0.5, -0.3])[:2000] + 0.05 * random.standard_normal(2000)
y[1000:] *= -1

with Client(url, retry_for=0) as client:
    for _ in range(2):  # the second finds it there
        client.create(name, max_length=16, sample_period=0.5)
    assert client.status(name).state == "warming_up"
    reply = client.send(name, u[:1000], y[:1000])
    assert (reply.accepted, [event.type for event in reply.events]) == (1000, ["converged"])
    status = client.status(name)
    assert (status.state, status.config.max_length, status.estimate.delay.seconds) == ("converged", 16, 1.5)
    assert next(iter(client.statuses(name))).samples == 1000
    assert abs(client.model(name).gain - 1) < 0.03
    assert client.history(name).sample[-1] == 1000
    assert len(client.export(name).splitlines()) == 1001
    with client.sender(name) as sender:
        sender.add(u[1000:], y[1000:])
        sender.skip(3)
    assert [event.type for event in client.events(name, follow=False)] == ["converged", "changed", "converged"]
    client.reset(name, replay=True, max_length=12)
    assert client.status(name).config.max_length == 12
    client.reset(name)
    assert client.status(name).state == "warming_up"
    assert "reset" in [event.type for event in client.events(name, follow=False)]
    assert [status.id for status in client.sessions()].count(name) == 1
    assert [event.type for event in client.events("later-method", follow=False)] == ["converged"]
    assert next(iter(client.events("later-method"))).type == client.status("later-method").state == "converged"
    client.delete(name)
    try:
        client.status(name)
    except ProblemError as error:
        print(error.status)

if version != "0.1.0":
    with Client(url, retry_for=0) as client:
        client.create(name, max_length=16, sample_period=1)
        binding = client.bind(name, f"{name}.OP", f"{name}.PV", wait=2000)
        assert client.binding(name) == binding
        for signal, values in ((binding.u, u), (binding.y, y)):
            assert client.send_readings((signal, t, values[t]) for t in range(1000)).accepted == 1000
        assert client.status(name).state == "converged"
        assert [each.sessions for each in client.signals(f"{name}.")] == [[name], [name]]
        assert client.process("later-method").trusted
        client.unbind(name)
        client.reset(name)
        step = np.repeat([0.0, 1.0, 0.0, 1.0], 100)
        client.send(name, step, np.convolve(step, 0.2 * 0.9 ** np.arange(400))[:400] + 0.01 * u[:400])
        assert abs(client.process(name).gain - 2) < 0.05
        client.delete(name)
        client.create(name, sample_period=0.2, oscillations={})
        client.send(name, None, u)
        assert client.status(name).oscillations is not None
        assert len(client.spectrum(name).frequency) > 10
        client.delete(name)


async def main():
    async with AsyncClient(url, retry_for=0) as client:
        await client.create(name, max_length=16)
        await client.send(name, u[:1000], y[:1000])
        async for event in client.events(name):
            print(event.type, event.estimate.delay.lag)
            break
        await client.delete(name)


asyncio.run(main())
