"""A program written against the first release. `test_programs.py` runs it on that release's own client."""

import asyncio
import sys

import numpy as np

import lagwatch.config
from lagwatch_service import client as library
from lagwatch_service.client import AsyncClient, Client, ProblemError

url, name, release = sys.argv[1:]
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
    client.delete(name)
    try:
        client.status(name)
    except ProblemError as error:
        print(error.status)


async def main():
    async with AsyncClient(url, retry_for=0) as client:
        await client.create(name, max_length=16)
        await client.send(name, u[:1000], y[:1000])
        async for event in client.events(name):
            print(event.type, event.estimate.delay.lag)
            break
        await client.delete(name)


asyncio.run(main())
