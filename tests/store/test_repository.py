import asyncio

import numpy as np
import pytest

from lagwatch.record import Record
from lagwatch_service.problems import Kind, Problem
from lagwatch_service.store import keys, scripts
from lagwatch_service.store.address import Address
from lagwatch_service.store.entries import Position, Rows, decode_rows, encode_rows
from lagwatch_service.store.link import Link
from lagwatch_service.store.repository import Checkpoint, Commit, Repository
from lagwatch_service.store.wakeups import Wakeups


@pytest.fixture
async def link(store_url):
    link = Link(Address.parse(store_url), timeout=30)
    yield link
    await link.close()


def open_repository(link, **limits):
    return Repository(link, **{"max_sessions": 10**6, "retain_events": 3, "ttl": None} | limits)


@pytest.fixture
def repository(link):
    return open_repository(link)


def create(repository, name):
    first = Commit(b"", b"ledger", name.encode(), checkpoint=Checkpoint(b"state", Position(), Position()))
    return repository.create(name, first)


def row(slot):
    return list(encode_rows(Rows(np.array([slot]), Record.of(slot + 0.1, np.nan)), slot))


async def append(repository, name, version, slots, **more):
    for slot in slots:
        version = await repository.commit(name, Commit(version, b"ledger", b"status", row(slot), **more))
    return version


async def kind_of(call):
    with pytest.raises(Problem) as caught:
        await call
    return caught.value.kind


async def test_only_one_of_two_writes_on_a_version_is_kept(repository, name):
    version = await create(repository, name)
    assert await create(repository, name) is None
    outcomes = await asyncio.gather(*(append(repository, name, version, [0]) for _ in range(5)))
    assert [found for found in outcomes if found] == [(await repository.head(name)).version]
    assert len(await repository.samples(name, Position(), 10)) == 1


async def test_a_commit_that_is_sent_again_recognises_itself(repository, name, monkeypatch):
    first = await create(repository, name)
    with monkeypatch.context() as patch:
        patch.setattr("secrets.token_hex", lambda _: "0123456789abcdef")
        version = await append(repository, name, first, [0])
    latest = await append(repository, name, version, range(1, 20))
    monkeypatch.setattr("secrets.token_hex", lambda _: "0123456789abcdef")
    assert await append(repository, name, first, [0]) == version
    assert (await repository.head(name)).version == latest
    assert len(await repository.samples(name, Position(), 100)) == 20


async def test_a_recent_copy_gets_only_what_it_lacks(repository, name):
    old = await append(repository, name, await create(repository, name), [0])
    version = await append(repository, name, old, [1, 2])
    loaded = await repository.load(name, old, Position(1, 1))
    assert (loaded.checkpoint, decode_rows(loaded.entries, 1).record.u.tolist()) == (None, [1.1, 2.1])
    await append(repository, name, version, range(3, 40))
    loaded = await repository.load(name, old, Position(1, 1))
    assert (loaded.checkpoint, len(loaded.entries)) == (b"state", 40)


async def test_a_copy_from_before_a_delete_or_a_restart_is_no_use(repository, name):
    old = await create(repository, name)
    assert [await repository.delete(name), await repository.delete(name)] == [True, False]
    assert await append(repository, name, old, [0]) is None
    assert await kind_of(repository.head(name)) is Kind.SESSION_NOT_FOUND
    new = await create(repository, name)
    assert await append(repository, name, old, [0]) is None
    assert (await repository.load(name, old, Position())).checkpoint == b"state"
    await append(repository, name, new, [0], mode="restart")
    assert (await repository.load(name, new, Position())).checkpoint == b"state"


async def test_a_checkpoint_trims_the_samples(repository, name):
    version = await append(repository, name, await create(repository, name), range(5))
    await append(repository, name, version, [5], checkpoint=Checkpoint(b"later", Position(6, 6), Position(3, 3)))
    assert decode_rows(await repository.samples(name, Position(), 10)).slot.tolist() == [3, 4, 5]
    loaded = await repository.load(name, b"", Position())
    assert (loaded.checkpoint, loaded.covered, loaded.entries) == (b"later", (6, 6), [])


async def test_events_are_bounded_and_a_trimmed_cursor_shows(repository, name):
    events = [(f"{n}-7", b"%d" % n) for n in range(1, 6)]
    await append(repository, name, await create(repository, name), [0], events=events)
    assert (await repository.watch(name, "4-7"))[2:] == (True, events[4:])
    assert (await repository.watch(name, "1-7"))[2:] == (False, events[2:])


async def test_pages_list_each_session_once(repository, link, name):
    names = [f"{name}-{n}" for n in range(7)]
    await asyncio.gather(*(create(repository, each) for each in names))
    await link.call(("DEL", keys.head(names[2])))
    await link.call(("HSET", keys.head(names[4]), "status", "spoilt"))
    found, cursor = [], name
    while cursor:
        statuses, cursor = await repository.page(cursor, 2)
        found += [status.decode() for status in statuses if status.startswith(name.encode())]
    assert found == [names[n] for n in (0, 1, 3, 5, 6)]
    assert await link.call(("ZSCORE", keys.INDEX, names[2])) is None


async def test_the_limit_on_sessions_frees_with_a_delete(link, name):
    repository = open_repository(link, max_sessions=await link.call(("ZCARD", keys.INDEX)) + 1)
    await create(repository, name)
    assert await kind_of(create(repository, name + "b")) is Kind.TOO_MANY_SESSIONS
    await repository.delete(name)
    assert await create(repository, name + "b")


async def test_a_session_that_has_expired_frees_its_place(link, name):
    await open_repository(link).page("", 1000)
    repository = open_repository(link, max_sessions=await link.call(("ZCARD", keys.INDEX)) + 1, ttl=0.001)
    await create(repository, name)
    await asyncio.sleep(0.002)
    assert await repository.find(name) is None
    assert await create(repository, name + "b")


async def test_sessions_expire_only_if_asked(repository, link, name):
    version = await append(open_repository(link, ttl=1000), name, await create(repository, name), [0])
    assert [await link.call(("TTL", key)) > 900 for key in keys.of(name)[:3]] == [True] * 3
    await append(repository, name, version, [1])
    assert [await link.call(("TTL", key)) for key in keys.of(name)[:3]] == [-1] * 3


async def test_a_newer_head_is_not_overwritten_but_can_be_deleted(repository, link, name):
    version = await create(repository, name)
    await link.call(("HSET", keys.head(name), "format", int(scripts.FORMAT) + 1))
    assert await kind_of(repository.head(name)) is Kind.SESSION_NEWER
    assert [await append(repository, name, version, [0]), await create(repository, name)] == [None, None]
    assert await repository.delete(name)


async def test_a_key_of_another_type_fails_a_commit_whole(repository, link, name):
    version = await create(repository, name)
    await link.call(("SET", keys.of(name)[3], "not a stream"))
    assert await kind_of(append(repository, name, version, [0], events=[("1-1", b"")])) is Kind.SESSION_DAMAGED
    assert ((await repository.head(name)).version, await repository.samples(name, Position(), 1)) == (version, [])


async def test_a_write_wakes_those_who_watch(repository, link, name):
    version, woken = await create(repository, name), asyncio.Queue()
    wakeups = Wakeups(link, woken.put_nowait)
    wakeups.watch(name)
    async with asyncio.timeout(60):
        assert await woken.get() == name  # on subscribing, since a write may have come just before
        await append(repository, name, version, [0])
        assert await woken.get() == name
    await wakeups.close()


async def test_many_commands_at_once_each_get_their_own_reply(link, name):
    await asyncio.gather(*(link.call(("APPEND", f"{name}:{n}", "x" * (n + 1))) for n in range(600)))
    assert await asyncio.gather(*(link.call(("STRLEN", f"{name}:{n}")) for n in range(600))) == list(range(1, 601))


async def test_a_plain_url_to_a_node_finds_the_cluster(cluster_url, name):
    link = Link(Address.parse(cluster_url.replace("+cluster", "").partition(",")[0]), timeout=30)
    repository = open_repository(link)
    assert all(await asyncio.gather(*(create(repository, f"{name}-{n}") for n in range(20))))
    await link.close()
