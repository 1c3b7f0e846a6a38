"""Sessions that an earlier release stored must stay readable.

`format-N.json` holds the keys of format N. When the format changes, keep the old file and write one for the new with
`python -m tests.store.test_format`.
"""

import base64
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

from harness.servers import Service
from harness.traffic import Remote, plant
from lagwatch_service.store import keys, scripts

FOLDER = Path(__file__).parent
CONFIG = {"max_length": 8, "sample_period": 0.5}
SLOTS = np.r_[0:300, 303:403]
SENT = 380


def clock(field, part):
    return {field: SLOTS[part] + 1000 if field == "seq" else 1.8e9 + SLOTS[part] / 2}


def text(data):
    return base64.b64encode(data).decode()


def record(service, field):
    """Make a session with an event, a gap, a null and samples after its checkpoint, and return all of it."""
    session, (u, y) = Remote(service, field, CONFIG), plant(len(SLOTS))
    y[370] = np.nan
    for part in (slice(0, 280), slice(280, SENT - 1), slice(SENT - 1, SENT)):
        session.send(u[part], y[part], **clock(field, part))
    head, checkpoint, *streams = keys.of(field)
    with service.redis() as store:
        return {
            "head": {key.decode(): value.decode() for key, value in store.hgetall(head).items()},
            "checkpoint": text(store.get(checkpoint)),
            "streams": [
                [
                    [key.decode(), name.decode(), text(data)]
                    for key, one in store.xrange(stream)
                    for name, data in one.items()
                ]
                for stream in streams
            ],
            "rest": {"u": u[SENT - 2 :].tolist(), "y": y[SENT - 2 :].tolist()},
            "taps": session.get("/model").json()["taps"],
            "export": session.get("/samples").text,
        }


def restore(service, name, stored):
    head, checkpoint, *streams = keys.of(name)
    with service.redis() as store:
        store.hset(head, mapping=stored["head"])
        store.set(checkpoint, base64.b64decode(stored["checkpoint"]))
        for stream, entries in zip(streams, stored["streams"], strict=True):
            for key, field, data in entries:
                store.xadd(stream, {field: base64.b64decode(data)}, id=key)
    return Remote(service, name, None)


@pytest.mark.parametrize("number", range(1, int(scripts.FORMAT) + 1))
@pytest.mark.parametrize("field", ["seq", "t"])
def test_a_stored_session_carries_on(service, name, number, field):
    stored = json.loads((FOLDER / f"format-{number}.json").read_text())[field]
    session = restore(service, name, stored)
    assert (session.status()["state"], [event["type"] for event in session.events()]) == ("converged", ["converged"])
    assert session.get("/samples").text == stored["export"]
    assert session.get("/model").raise_for_status().json()["taps"] == pytest.approx(stored["taps"], abs=1e-9)
    reply = session.send(**stored["rest"], **clock(field, slice(SENT - 2, None)))
    status = reply["status"]
    assert (reply["accepted"], reply["duplicates"], reply["events"]) == (len(SLOTS) - SENT, 2, [])
    assert (status["samples"], status["missing"], status["estimate"]["delay"]["lag"]) == (403, 4, 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service(folder) as running:
        sessions = {field: record(running, field) for field in ("seq", "t")}
    (FOLDER / f"format-{scripts.FORMAT.decode()}.json").write_text(json.dumps(sessions, indent=1) + "\n")
