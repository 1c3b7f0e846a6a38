from lagwatch import Config, Identifier
from lagwatch_service.memory import memory_limit
from lagwatch_service.sessions.cache import Cache
from lagwatch_service.sessions.state import Copy, Progress
from lagwatch_service.settings import Settings
from lagwatch_service.store.repository import Head

COPY = Copy(Head(b"version", b"{}"), Progress(), Identifier(Config()))
ROOM_FOR_FOUR = int(4.5 * COPY.identifier.nbytes)


def hits(cache, sessions):
    found = 0
    for session in sessions:
        found += cache.take(session) is COPY
        cache.put(session, COPY)
        assert 0 < cache.nbytes <= ROOM_FOR_FOUR
    return found


def test_sessions_that_take_turns_keep_a_full_cache_useful_and_the_log_says_so_once(caplog):
    cache = Cache(ROOM_FOR_FOUR)
    assert [hits(cache, "abcdefghijklmnop") for _ in range(4)] == [0, 4, 4, 4]
    assert ["--cache-bytes" in record.message for record in caplog.records] == [True]


def test_sessions_that_have_gone_quiet_give_way_with_no_warning(caplog):
    cache = Cache(ROOM_FOR_FOUR)
    hits(cache, "abcd")
    assert [hits(cache, "wxyz") for _ in range(3)] == [0, 0, 4]
    assert caplog.records == []


def test_the_default_size_follows_the_least_limit_on_memory(tmp_path):
    files = {
        "proc/self/cgroup": "0::/system.slice/lagwatch.service\n",
        "sys/fs/cgroup/system.slice/lagwatch.service/memory.max": "max\n",
        "sys/fs/cgroup/system.slice/memory.max": "300000000\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "200000000\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == 300_000_000
    (tmp_path / "proc/self/cgroup").write_text("5:cpu:/docker/a\n4:memory:/docker/a\n")
    assert memory_limit(tmp_path) == 200_000_000
    assert Settings(workers=2).cache_bytes == memory_limit() // 6
