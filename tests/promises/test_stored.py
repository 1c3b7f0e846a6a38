"""What a release stored opens, and carries on to that release's results. `record.py` wrote the fixtures."""

import gzip
import json
from base64 import b64decode

import pytest

from harness.traffic import Remote
from lagwatch import Identifier
from tests.promises import record, stories

RELEASES = {path.name: json.loads(gzip.decompress(path.read_bytes())) for path in record.FOLDER.glob("stored-*.gz")}


def cases(part):
    return [
        pytest.param(name, case, id=f"{file}: {name}")
        for file, stored in sorted(RELEASES.items())
        for name, case in stored.get(part, {}).items()
    ]


def assert_same(found, expected, place="result"):
    """Allow keys that later releases add, another wording of a warning, and the last digits of another processor."""
    if isinstance(expected, dict):
        # 0.2.0 said of a session with no u that it was for ever warming up.
        is_corrected = expected.get("oscillations") and expected.get("rows") == 0
        for key in expected.keys() - {"detail"} - ({"state", "samples_needed"} if is_corrected else set()):
            assert_same(found[key], expected[key], f"{place}.{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), f"{place}: {found} is not {expected}"
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, f"{place}[{index}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-9), place
    else:
        assert found == expected, place


@pytest.mark.parametrize(("label", "case"), cases("states"))
def test_a_saved_identifier_carries_on(label, case):
    plant = Identifier.from_bytes(b64decode(case["state"]))
    saved_again = Identifier.from_bytes(plant.to_bytes())
    for each in (plant, saved_again):
        assert_same(record.carry_on_state(each, case["kind"]), case["expected"], label)


def restored(service, id, case):
    with service.redis() as store:
        for key, (kind, contents) in case["keys"].items():
            if kind == "hash":
                store.hset(key, mapping={field: b64decode(value) for field, value in contents.items()})
            elif kind == "stream":
                for entry, fields in contents.items():
                    store.xadd(key, {field: b64decode(value) for field, value in fields.items()}, id=entry)
            else:
                store.set(key, b64decode(contents))
        store.zadd("lagwatch:index", {id: 0})
        if entry := b64decode(case.get("entry", "")):
            store.hset("lagwatch:{:signals}:bindings", mapping={id: entry, "": id})
    return Remote(service, id, None)


@pytest.mark.slow
@pytest.mark.parametrize(("id", "case"), cases("stories"))
def test_a_session_stored_halfway_through_a_story_carries_on(service, id, case):
    session = restored(service, id, case)
    assert_same(stories.carry_on(session, case["story"]), case["expected"], id)
    service.http.delete(session.path).raise_for_status()


@pytest.mark.parametrize(("id", "case"), cases("sessions"))
def test_a_stored_session_carries_on(service, id, case):
    session = restored(service, id, case)
    assert_same(record.carry_on_session(session, **case["rest"]), case["expected"], id)
    service.http.delete(session.path).raise_for_status()
