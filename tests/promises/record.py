"""Write this folder's fixtures: a release's client, what that release stores, and what it goes on to make of that.

A release's fixtures are written once, by its own code, and never remade:

    PYTHONPATH=RELEASE/engine:RELEASE/service python -m tests.promises.record 0.2.0
"""

import base64
import gzip
import importlib
import json
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import lagwatch
from harness.servers import Service
from harness.traffic import Remote
from tests.promises import stories

FOLDER = Path(__file__).parent
COUNT = 2400

# name: (settings, kind of data, samples taken before saving, what the status says there)
STATES = {
    "empty": ({}, "plain", 0, "warming_up"),
    "priming the gate": ({}, "plain", 10, "warming_up"),
    "warming up": ({}, "plain", 40, "warming_up"),
    "estimating": ({"epsilon": 0.001}, "plain", 150, "estimating"),
    "blocked": ({}, "late start", 300, "estimating"),
    "converged": ({"sample_period": 0.5}, "plain", 700, "converged"),
    "stopped": ({"after_converged": "stop"}, "plain", 700, "converged"),
    "before a change": ({}, "change", 1190, "converged"),
    "just after a change": ({}, "change", 1230, "warming_up"),
    "converged after a change": ({}, "change", 1800, "converged"),
    "after a reported change": ({"on_change": "report"}, "change", 1300, "converged"),
    "mid-block": ({"decimate": 4}, "slow", 203, "warming_up"),
    "mid-block, converged": ({"decimate": 4, "epsilon": 0.1}, "slow", 1501, "converged"),
    "in a short gap": ({}, "gaps", 502, "converged"),
    "in a long gap": ({}, "gaps", 820, "converged"),
    "a spike held at the gate": ({}, "spike", 601, "converged"),
    "a value out of range": ({"y_range": [-50, 50], "u_range": [-9, 9]}, "spike", 602, "converged"),
    "coloured noise": ({"max_length": 16}, "coloured", 900, "converged"),
    "forgetting": ({"forgetting": 0.998}, "plain", 900, "converged"),
    "steady start": ({"start": "steady", "noise": "white"}, "plain", 30, "warming_up"),
    "the paper's": (
        {"start": "zero", "offset": False, "noise": "white", "on_change": "off"},
        "plain",
        30,
        "warming_up",
    ),
    "given noise": ({"noise_variance": 0.0025, "bound": "sharp", "alpha": 3, "beta": 3}, "plain", 45, "warming_up"),
    "searched noise": ({"noise_variance": {"min": 1e-4, "max": 0.1}}, "plain", 400, "converged"),
}

# name: (settings, kind of data, samples sent before storing, the field that places the samples)
SESSIONS = {
    "empty": ({}, "plain", 0, None),
    "warming": ({"decimate": 4}, "slow", 103, None),
    "numbered": ({}, "gaps", 820, "seq"),
    "stamped": ({"sample_period": 0.5}, "spike", 601, "t"),
    "changed": ({}, "change", 1230, "seq"),
    "stopped": ({"after_converged": "stop"}, "plain", 700, None),
}


def samples(kind):
    """A plant with a delay of 3 lags. NumPy promises that RandomState gives the same numbers in every version."""
    random = np.random.RandomState(1)
    u, noise = random.standard_normal((2, COUNT))
    if kind == "late start":
        u[:400] = 0
    if kind == "slow":
        u = np.repeat(u, 4)[:COUNT]
    if kind == "coloured":
        noise = lfilter([1], [1, -0.8], noise)
    y = lfilter([0, 0, 0, 0.8, 0.5, -0.3], 1, u)
    if kind == "slow":
        y = lfilter(np.repeat([0, 0, 0, 0.8, 0.5, -0.3], 4) / 4, 1, u)
    if kind == "change":
        y[1200:] = lfilter([0, 0, -1, 0.6], 1, u)[1200:]
    y += 0.05 * noise
    if kind == "gaps":
        u[500:503] = y[650] = u[800:840] = y[800:840] = np.nan
    if kind == "spike":
        y[600] = 500
    return u, y


def carry_on_state(plant, kind):
    """What an identifier says now, and after the rest of its samples."""
    before, (u, y) = plant.status(), samples(kind)
    events = plant.update(u[plant.samples :], y[plant.samples :])
    return {
        "before": before.model_dump(mode="json"),
        "events": [event.model_dump(mode="json") for event in events],
        "after": plant.status().model_dump(mode="json"),
        "taps": plant.model().taps,
    }


def send(session, kind, field, start, stop):
    slots, (u, y) = np.arange(start, stop), samples(kind)
    places = {"seq": {"seq": slots + 1000}, "t": {"t": 1.8e9 + slots / 2}, None: {}}[field]
    return session.send(u[start:stop], y[start:stop], **places)


def carry_on_session(session, kind, sent, field):
    """What a session says now, and after the rest of its samples. Where they have places, two are sent again."""
    before, old_events, export = session.status(), session.events(), session.get("/samples").text
    reply = send(session, kind, field, sent - 2 if field else sent, COUNT)
    for status in (before, reply["status"]):
        del status["updated_at"]
    fields = ("type", "run", "sample", "estimate")
    return {
        "before": before,
        "old_events": old_events,
        "export": export,
        "reply": {key: reply[key] for key in ("accepted", "duplicates", "status")},
        "events": [{key: event[key] for key in fields} for event in session.events()],
        "taps": session.get("/model").raise_for_status().json()["taps"],
    }


def _text(data):
    return base64.b64encode(data).decode()


def _record_state(settings, kind, count, phase):
    plant, (u, y) = lagwatch.Identifier({"max_length": 8} | settings), samples(kind)
    plant.update(u[:count], y[:count])
    assert plant.status().state == phase, (settings, kind, count, plant.status())
    return {"kind": kind, "state": _text(plant.to_bytes()), "expected": carry_on_state(plant, kind)}


def _dump(store, key):
    """A key's type and contents. Redis's own DUMP is no use here: its format depends on the server."""
    kind = store.type(key).decode()
    if kind == "hash":
        return kind, {field.decode(): _text(value) for field, value in store.hgetall(key).items()}
    if kind == "stream":
        entries = store.xrange(key)
        return kind, {id.decode(): {name.decode(): _text(data) for name, data in one.items()} for id, one in entries}
    return kind, _text(store.get(key))


def _record_session(service, name, settings, kind, sent, field):
    session = Remote(service, name, {"max_length": 8} | settings)
    for start in range(0, sent, 250):
        send(session, kind, field, start, min(sent, start + 250))
    rest = {"kind": kind, "sent": sent, "field": field}
    return {"keys": _keys(service, name), "rest": rest, "expected": carry_on_session(session, **rest)}


def _keys(service, name):
    with service.redis() as store:
        return {key.decode(): _dump(store, key) for key in store.keys(f"lagwatch:{{{name}}}:*")}


def _record_story(service, name, story):
    session = Remote(service, name, stories.STORIES[story][0])
    stories.begin(session, story)
    with service.redis() as store:
        entry = _text(store.hget("lagwatch:{:signals}:bindings", name) or b"")
    return {"keys": _keys(service, name), "entry": entry, "story": story, "expected": stories.carry_on(session, story)}


def _pack_client(release):
    """Zip the client with the modules that it imports, so that the tests need no git history."""
    importlib.import_module("lagwatch_service.client")
    with zipfile.ZipFile(FOLDER / f"client-{release}.zip", "x", zipfile.ZIP_DEFLATED) as archive:
        for name, module in sorted(sys.modules.items()):
            if name.split(".")[0] in ("lagwatch", "lagwatch_service"):
                file = Path(module.__file__)
                archive.write(file, Path(*file.parts[-name.count(".") - 1 - (file.stem == "__init__") :]))


if __name__ == "__main__":
    release = sys.argv[1]
    _pack_client(release)
    states = {name: _record_state(*case) for name, case in STATES.items()}
    with tempfile.TemporaryDirectory() as folder, Service(folder) as running:
        named = {f"stored-{release}-{name}": case for name, case in SESSIONS.items()}
        sessions = {name: _record_session(running, name, *case) for name, case in named.items()}
        named = {f"stored-{release}-{story}": story for story in stories.STORIES}
        told = {name: _record_story(running, name, story) for name, story in named.items()}
    with gzip.open(FOLDER / f"stored-{release}.json.gz", "xt") as file:
        json.dump({"states": states, "sessions": sessions, "stories": told}, file)
