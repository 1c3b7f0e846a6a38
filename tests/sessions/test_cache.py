from lagwatch import Config, Identifier
from lagwatch_service.sessions.cache import Cache
from lagwatch_service.sessions.state import Copy, Progress
from lagwatch_service.store.repository import Head


def test_the_least_recently_used_copy_goes_when_the_bytes_run_out():
    copy = Copy(Head(b"version", b"{}"), Progress(), Identifier(Config()))
    cache = Cache(limit := int(2.9 * copy.identifier.nbytes))
    for session in "abac":
        cache.put(session, copy)
        assert 0 < cache.nbytes <= limit
    assert ([cache.take(session) is copy for session in "abc"], cache.nbytes) == ([True, False, True], 0)
