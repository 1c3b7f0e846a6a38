"""Senders' mishaps, on a running service: a reading is stored at its true time, or the reply and the status say so."""

import time

import numpy as np
import pytest
from scipy.signal import lfilter

from harness.traffic import SMALL, Remote, engine_part, plant, refusal, unbroken
from lagwatch_service.simulation.histories import Rig
from lagwatch_service.simulation.loops import Process

SETTINGS, START, YEAR_2106 = SMALL | {"sample_period": 1}, 1_767_225_600, 4_294_967_295


class Loop(Remote):
    """A session that is bound to `NAME u` and `NAME y`."""

    def __init__(self, service, name, **binding):
        super().__init__(service, name, SETTINGS)
        self.binding = {"u": f"{name} u", "y": f"{name} y"} | binding
        self.bind()

    def bind(self):
        self.service.http.put(self.path + "/signals", json=self.binding).raise_for_status()

    def read(self, tags="", **signals):
        """Post readings, given as role=(seconds after START, values)."""
        body = [
            {"signal": f"{self.name}{tags} {role}", "t": (START + np.array(t)).tolist(), "value": np.array(v).tolist()}
            for role, (t, v) in signals.items()
        ]
        return self.service.http.post("/v1/readings", json=body)

    def feed(self, u, y, start, stop, size=100, shift=0, tags=""):
        """Post both signals together, and return the last reply."""
        for at in range(start, stop, size):
            t = np.arange(at, min(at + size, stop))
            reply = self.read(tags, u=(t + shift, u[t]), y=(t + shift, y[t])).raise_for_status().json()
        return reply

    def table(self):
        """The stored samples, as columns of seconds after START, u and y."""
        t, u, y = np.genfromtxt(self.get("/samples").text.splitlines(), delimiter=",", skip_header=1).T
        return t - START, u, y

    def said(self, code):
        return " ".join(each["detail"] for each in self.status()["warnings"] if each["code"] == code)

    def assert_holds(self, u, y):
        np.testing.assert_array_equal(self.table(), (np.arange(len(u)), u, y))


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_lost_readings_give_what_the_same_gaps_give_a_paired_session(service, name, seed):
    loop, (u, y), t = Loop(service, name), plant(20_000, seed), np.arange(20_000)
    has_u, has_y = (np.random.default_rng(seed).random((2, 20_000)) > 0.01) | (t < 5) | (t == t[-1])
    for part in np.split(t, 20):
        loop.read(u=(at := part[has_u[part]], u[at]), y=(at := part[has_y[part]], y[at])).raise_for_status()
    assert [event["type"] for event in loop.events()] == ["converged"]
    assert engine_part(loop.status()) == unbroken(np.where(has_u, u, np.nan), np.where(has_y, y, np.nan), SETTINGS)


def test_a_backlog_of_u_that_comes_late_is_missing_and_told_of(service, name):
    loop, (u, y) = Loop(service, name), plant(900)
    loop.feed(u, y, 0, 500)
    loop.read(y=(range(500, 700), y[500:700]))
    assert "It is missing" in loop.said("signal_silent")
    assert loop.read(u=(range(500, 700), u[500:700])).json()["late"] == 170
    assert "170 readings" in loop.said("samples_ignored")
    loop.feed(u, y, 700, 900)
    u[500:670] = np.nan
    loop.assert_holds(u, y)


@pytest.mark.parametrize(("sent", "expected"), [("periodic", [1, np.nan, 3, 4]), ("on_change", [1, 1, 3, 4])])
def test_a_binding_says_how_u_is_sent(service, name, sent, expected):
    loop = Loop(service, name, sent={"u": sent})
    loop.read(u=([0, 2, 3], [1, 3, 4]), y=(range(4), range(4)))
    np.testing.assert_array_equal(loop.table()[1], expected)


@pytest.mark.slow
@pytest.mark.parametrize("wild", [[YEAR_2106 - START, YEAR_2106 - START + 1], [3900], [3900, 3901], [400]])
@pytest.mark.parametrize("roles", ["u", "y", "uy"])
def test_wild_stamps_cost_no_sample_and_are_told_of(service, name, wild, roles):
    loop, (u, y) = Loop(service, name), plant(4500)
    loop.feed(u, y, 0, 300)
    for t in wild:
        loop.read(**dict.fromkeys(roles, (t, 99))).raise_for_status()
    loop.feed(u, y, 300, 310)
    assert (f"({roles[0]})" in loop.said("samples_ignored"), loop.said("signal_silent")) == (True, "")
    loop.feed(u, y, 310, 4500)
    loop.assert_holds(u, y)
    assert loop.said("samples_ignored") == ""


def test_a_clock_that_ran_ahead_for_a_while_is_followed_back(service, name):
    loop, (u, y) = Loop(service, name), plant(900)
    loop.feed(u, y, 0, 300)
    loop.feed(u, y, 300, 400, shift=86_400)
    assert loop.feed(u, y, 400, 900)["accepted"] == 200
    np.testing.assert_array_equal(np.array(loop.table())[:, -500:], (range(400, 900), u[400:], y[400:]))


@pytest.mark.parametrize("order", ["uy", "yu"])
def test_history_is_loaded_one_signal_and_one_day_at_a_time(service, name, order):
    loop, (u, y) = Loop(service, name), plant(16_000)
    for day in np.split(np.arange(16_000), 2):
        for role in order:
            for t in np.split(day, 2):
                assert loop.read(**{role: (t, {"u": u, "y": y}[role][t])}).json()["accepted"] == 4000
    loop.assert_holds(u, y)


@pytest.mark.slow
def test_a_backfill_beyond_the_limit_is_refused_and_loses_nothing(service, name):
    loop, t = Loop(service, name), np.arange(260_000)
    loop.read(u=(t[:240_000], t[:240_000])).raise_for_status()
    status, kind, detail = refusal(loop.read(u=(t[240_000:], t[240_000:])))
    assert (status, kind, "250,000" in detail) == (409, "too-many-waiting", True)
    loop.read(y=(t[:50], t[:50]))
    loop.assert_holds(t[:50], t[:50])


def test_a_clock_set_back_is_told_from_a_retry(service, name):
    loop, (u, y) = Loop(service, name), plant(4200)
    loop.feed(u, y, 0, 4000, size=1000)
    assert (loop.feed(u, y, 400, 500)["duplicates"], loop.said("samples_ignored")) == (200, "")
    reply = loop.feed(u, y, 4000, 4100, shift=-3600)
    assert (reply["duplicates"], reply["late"], "clocks" in loop.said("samples_ignored")) == (0, 200, True)
    assert loop.feed(u, y, 4100, 4200)["accepted"] == 200
    u[4000:4100] = y[4000:4100] = np.nan
    loop.assert_holds(u, y)


def test_a_clock_that_is_set_back_to_the_true_time_is_followed_at_once(service, name):
    loop, (u, y), now = Loop(service, name), plant(4010), int(time.time()) - START
    loop.feed(u, y, 0, 4000, size=1000, shift=now - 400)
    assert loop.feed(u, y, 4000, 4010, shift=now - 4000)["accepted"] == 20
    np.testing.assert_array_equal(loop.table()[2][-10:], y[-10:])


def test_a_changed_host_is_followed_once_the_old_one_is_silent(service, name):
    loop, (u, y) = Loop(service, name), plant(600)
    loop.feed(u, y, 0, 300, tags=",host=old")
    assert loop.feed(u, y, 300, 310, tags=",host=new")["unbound"] == 20
    assert "host=new" in loop.said("ambiguous_signal")
    loop.feed(u, y, 310, 600, tags=",host=new")
    u[300:310] = y[300:310] = np.nan
    loop.assert_holds(u, y)
    assert loop.said("ambiguous_signal") == ""


def test_a_series_that_ran_beside_the_first_is_followed_only_when_bound_again(service, name):
    loop, (u, y) = Loop(service, name), plant(600)
    for tags in (",site=a", ",site=b"):
        loop.feed(u, y, 0, 200, tags=tags)
    assert loop.feed(u, y, 200, 400, tags=",site=b")["accepted"] == 0
    loop.bind()
    assert loop.feed(u, y, 400, 600, tags=",site=b")["accepted"] == 200


def test_a_sensor_that_sends_only_nulls_is_silent(service, name):
    loop, (u, y) = Loop(service, name), plant(400)
    loop.feed(u, y, 0, 200)
    loop.read(u=(range(200, 400), u[200:]), y=(range(200, 400), [None] * 200))
    assert "(y) has had no value" in loop.said("signal_silent")


@pytest.mark.slow
def test_a_loop_with_a_setpoint_and_two_loads_on_their_own_clocks_converges_through_a_restart(start_service):
    service, rng, count = start_service("--fsync", "no"), np.random.default_rng(0), 6000
    truth, t = Process(2.0, 40.0, dead_time=8), np.arange(count)
    setpoint = 50.0 + 4 * (t // 600 % 2) + t // 1800
    wind = np.interp(t, t[::10], lfilter([0.3], [1, -0.95], rng.normal(size=count // 10)))
    changes = np.append(0, np.sort(rng.choice(t[1:], 24, replace=False)))
    feed = rng.normal(size=25)[np.searchsorted(changes, t, side="right") - 1]
    upset = Process(1.5, 60.0, dead_time=15).respond(wind) + Process(-1.0, 30.0, dead_time=20).respond(feed - feed[0])
    rig, integral, u, y = Rig(truth), 0.0, np.zeros(count), 50 + upset + 0.03 * rng.normal(size=count)
    for n in t:
        y[n] += rig.y
        integral += (setpoint[n] - y[n]) / 40
        u[n] = 0.7 * (setpoint[n] - y[n] + integral)
        rig.step(u[n])

    session = Remote(service, "loop", {"sample_period": 1, "method": "process", "loads": ["wind", "feed"]})
    binding = {"u": "OP", "y": "PV", "setpoint": "SP", "loads": {"wind": "mast", "feed": "pump"}}
    service.http.put(session.path + "/signals", json=binding).raise_for_status()
    sent = {"OP": (u, t), "PV": (y, t), "SP": (setpoint, t[::600]), "mast": (wind, t[::10]), "pump": (feed, changes)}
    for start in [*range(0, 720, 20), "restart", *range(700, count, 20)]:
        if start == "restart":
            service.restart()
            continue
        for name, (values, stamps) in sent.items():
            if len(at := stamps[(stamps >= start) & (stamps < start + 20)]):
                body = {"signal": name, "t": (START + at).tolist(), "value": values[at].tolist()}
                assert service.http.post("/v1/readings", json=body).json()["late"] == 0

    status = session.status()
    assert ([event["type"] for event in session.events()], status["warnings"]) == (["converged"], [])
    found = [status["process"]["gain"], *(load["gain"] for load in status["process"]["loads"])]
    assert found == pytest.approx([2, 1.5, -1], rel=0.1)
    stored = np.genfromtxt(session.get("/samples").text.splitlines(), delimiter=",", skip_header=1)
    expected = np.column_stack((START + t, u, y, setpoint, wind, feed))[: len(stored)]
    assert len(stored) > count - 60
    # A slow load is held until its 17th reading has shown its pace.
    np.testing.assert_allclose(stored[160:], expected[160:], rtol=1e-12, atol=1e-9)
