"""Sessions that are stored halfway through a story: readings that wait, a watched grid, a search, a sender's jumps.

A story returns two lists of requests: those before the session is stored, and those after.
The fixtures hold what a release made of these very requests, so a story is never changed once it is recorded.
"""

import numpy as np
from scipy.signal import lfilter

EPOCH = 1.8e9
STAMPED = {"max_length": 8, "sample_period": 0.5}
WATCHED = {"sample_period": 0.2, "oscillations": {}}
SEARCHING = {"max_length": 16, "decimate": "auto", "sample_period": 2}


def quick_plant(count=1200):
    random = np.random.RandomState(2)
    u, noise = random.standard_normal((2, count))
    return u, lfilter([0, 0, 0, 0.8, 0.5, -0.3], 1, u) + 0.05 * noise


def slow_plant(count=6000):
    """A lag of 20 samples after a dead time of 12, under steps."""
    random = np.random.RandomState(3)
    u = np.repeat(random.standard_normal(count // 24), 24)
    return u, lfilter(np.r_[np.zeros(13), 0.1], [1, -0.95], u) + 0.02 * random.standard_normal(count)


def grid(count=6000):
    """A mode at 0.4 Hz, and from the 2,000th sample on a forced tone at 1.2 Hz."""
    random, t = np.random.RandomState(4), np.arange(count) * 0.2
    pole = np.exp(2 * np.pi * 0.4 * 0.2 * (-0.12 + 1j))
    y = lfilter([1], np.poly([pole, pole.conjugate()]).real, random.standard_normal(count))
    y += 0.3 * random.standard_normal(count) + 3 * np.sin(2 * np.pi * 1.2 * t) * (t >= 400)
    return np.full(count, np.nan), 50 + 0.001 * y


def _samples(session, record, start, stop, field="seq", shift=0):
    slots = np.arange(start, stop) + shift
    marks = slots if field == "seq" else EPOCH + slots / 2
    return lambda: session.send(record[0][start:stop], record[1][start:stop], **{field: marks})


def _readings(session, role, values, start, stop, period=0.5, lag=0.0):
    t = EPOCH + lag + period * np.arange(start, stop)
    body = {"signal": f"{session.name}.{role}", "t": t.tolist(), "value": values[start:stop].tolist()}
    return lambda: session.service.http.post("/v1/readings", json=body).raise_for_status().json()


def _bind(session, roles, **more):
    body = {role: f"{session.name}.{role}" for role in roles} | more
    return lambda: session.service.http.put(session.path + "/signals", json=body).raise_for_status().json()


def _turns(session, u, y, start, stop, lag=0.0):
    for at in range(start, stop, 40):
        yield _readings(session, "u", u, at, at + 40)
        yield _readings(session, "y", y, at, at + 40, lag=lag)


def waiting(ahead, lag=0.0, **binding):
    """One signal is 20 readings ahead of the other."""

    def story(session):
        u, y = quick_plant()
        sent = {"u": (u, 0.0), "y": (y, lag)}
        behind = "y" if ahead == "u" else "u"
        first = [_bind(session, "uy", **binding), *_turns(session, u, y, 0, 400, lag)]
        first.append(_readings(session, ahead, sent[ahead][0], 400, 420, lag=sent[ahead][1]))
        rest = [_readings(session, behind, sent[behind][0], 400, 440, lag=sent[behind][1])]
        rest.append(_readings(session, ahead, sent[ahead][0], 420, 440, lag=sent[ahead][1]))
        return first, [*rest, *_turns(session, u, y, 440, 1200, lag)]

    return story


def unheard(session):
    return [_bind(session, "uy")], list(_turns(session, *quick_plant(), 0, 400))


def suspect(session):
    """One reading is stamped a year ahead, and is held back."""
    u, y = quick_plant()
    wild = _readings(session, "y", y, 400, 401, lag=3e7)
    return [_bind(session, "uy"), *_turns(session, u, y, 0, 400), wild], list(_turns(session, u, y, 400, 800))


def bound_grid(session):
    y = grid()[1]
    parts = [_readings(session, "y", y, at, at + 500, period=0.2) for at in range(0, 4000, 500)]
    return [_bind(session, "y"), *parts[:3]], parts[3:]


def paired(make, stored_at):
    def story(session):
        record = make()
        first = [_samples(session, record, at, min(at + 400, stored_at)) for at in range(0, stored_at, 400)]
        return first, [_samples(session, record, stored_at - 2, len(record[1]))]

    return story


def jump(field, stored_after):
    """One wild mark, then good ones: the session is stored with the jump in doubt, or with the stray set aside."""

    def story(session):
        record = quick_plant()
        requests = [_samples(session, record, 0, 300, field), _samples(session, record, 0, 1, field, shift=10**8)]
        requests += [_samples(session, record, 300, 310, field), _samples(session, record, 310, 1200, field)]
        return requests[:stored_after], requests[stored_after:]

    return story


def outage(session):
    """The first sample after a real outage is set aside for a straggler, and rejoins when its followers come."""
    record = quick_plant()
    first = [_samples(session, record, 0, 300), _samples(session, record, 301, 302, shift=10**6)]
    return [*first, _samples(session, record, 300, 301)], [_samples(session, record, 302, 1200, shift=10**6)]


def reboot(session):
    record = quick_plant()
    first = [_samples(session, record, 0, 300, shift=500), _samples(session, record, 300, 310, shift=-300)]
    return first, [_samples(session, record, 300, 1200, shift=500)]


STORIES = {
    "bound-unheard": (STAMPED, unheard),
    "bound-u-waits": (STAMPED, waiting("u")),
    "bound-y-waits": (STAMPED, waiting("y")),
    "bound-between": (STAMPED, waiting("y", lag=0.125, wait=40, max_gap=3)),
    "bound-held": (STAMPED, waiting("u", between="hold")),
    "bound-suspect": (STAMPED, suspect),
    "bound-grid": (WATCHED, bound_grid),
    "grid-listening": (WATCHED, paired(grid, 130)),
    "grid-quiet": (WATCHED, paired(grid, 1900)),
    "grid-alarmed": (WATCHED, paired(grid, 3300)),
    "search-early": (SEARCHING, paired(slow_plant, 203)),
    "search-halfway": (SEARCHING, paired(slow_plant, 611)),
    "search-ended": (SEARCHING, paired(slow_plant, 4501)),
    "jump-of-seq": (STAMPED, jump("seq", 2)),
    "jump-of-stamps": (STAMPED, jump("t", 2)),
    "stray-of-seq": (STAMPED, jump("seq", 3)),
    "stray-of-stamps": (STAMPED, jump("t", 3)),
    "stray-that-rejoins": (STAMPED, outage),
    "reboot": (STAMPED, reboot),
}


def begin(session, story):
    for request in STORIES[story][1](session)[0]:
        request()


def _look(session):
    status = session.status()
    del status["updated_at"]
    return {"status": status, "export": session.get("/samples").text}


def carry_on(session, story):
    """What a session holds now, what it makes of each remaining request, and what it holds then."""
    before, old_events, binding = _look(session), session.events(), session.get("/signals")
    replies = [request() for request in STORIES[story][1](session)[1]]
    return {
        "before": before,
        "old_events": old_events,
        "binding": binding.json() if binding.is_success else None,
        "replies": [{key: reply[key] for key in ("accepted", "duplicates", "late")} for reply in replies],
        "after": _look(session),
        "events": [{key: event[key] for key in event.keys() - {"id", "time"}} for event in session.events()],
    }
