"""A session's steps, with no store and no event loop."""

from functools import partial

import numpy as np
import pytest
from pydantic_core import from_json

from harness.traffic import SMALL, engine_part, plant, step_test, unbroken
from lagwatch import Config, Identifier
from lagwatch.record import Record
from lagwatch_service.batch import Batch
from lagwatch_service.problems import Kind, Problem
from lagwatch_service.sessions.batches import take_batch
from lagwatch_service.sessions.commits import first_commit
from lagwatch_service.sessions.draft import Draft
from lagwatch_service.sessions.needs import AllRows, HeadPart, Needs, RowsAround, StoredCheckpoint, Thread
from lagwatch_service.sessions.state import Copy
from lagwatch_service.store.entries import decode_rows
from lagwatch_service.store.repository import Head, Loaded

U, Y = plant(3000)
SETPOINT = np.arange(3000.0)


class Session:
    """Keeps what the commits say, and hands a step what it asks for."""

    def __init__(self, **settings):
        identifier = Identifier(Config(**SMALL, **settings))
        commit, progress = first_commit("a", identifier)
        self.copy, self.checkpoint = Copy(Head(b"0", commit.status), progress, identifier), commit.checkpoint
        self.entries, self.parts, self.asked = [], {}, []

    @property
    def rows(self):
        return decode_rows(self.entries, 0)

    @property
    def status(self):
        return from_json(self.copy.head.status)

    def run(self, step):
        draft, self.asked = Draft("a", self.copy), []
        while True:
            try:
                result = step(draft)
                break
            except Needs as needs:
                assert not draft.changed
                self.give(draft, needs.what)
        if draft.changed:
            draft.is_off_loop = True
            self.store(draft, draft.commit(retain=10_000))
        return result

    def give(self, draft, what):
        self.asked.append(type(what))
        if isinstance(what, Thread):
            draft.is_off_loop = True
        elif isinstance(what, StoredCheckpoint):
            saved = self.checkpoint
            draft.fetched[what] = Loaded(self.copy.head, b"", saved.state, True, saved.covered, [], b"", b"")
        else:
            draft.fetched[what] = self.parts[what.name] if isinstance(what, HeadPart) else self.rows

    def store(self, draft, commit):
        kept = [] if commit.mode == "clear" else [entry for entry in self.entries if entry not in commit.replaced]
        self.entries, self.parts = [*kept, *commit.entries], self.parts | commit.parts
        self.checkpoint = commit.checkpoint or self.checkpoint
        self.copy = draft.as_copy(Head(commit.expected + b"0", commit.status))

    def send(self, start, stop, shift=0, **further):
        further = {"setpoint": SETPOINT[start:stop]} | further
        batch = Batch(U[start:stop], Y[start:stop], seq=np.arange(start, stop) + shift, further=further)
        return self.run(lambda draft: take_batch(draft, batch, table=False, traced=False))


@pytest.fixture
def session():
    return Session()


def test_single_samples_need_nothing_and_are_merged_in_the_store(session):
    for at in range(3000):
        assert (session.send(at, at + 1).accepted, session.asked) == (1, [])
    assert engine_part(session.status) == unbroken(U, Y)
    assert session.rows.record.values.tolist() == np.c_[U, Y, SETPOINT].tolist()
    assert len(session.entries) < 3000 / 64 + 64 + 10


def test_a_retry_asks_for_the_stored_rows_and_commits_nothing(session):
    session.send(0, 50)
    before = session.copy.head
    assert (session.send(40, 50).duplicates, session.asked, session.copy.head) == (10, [RowsAround], before)


def test_a_retry_with_another_setpoint_is_a_conflict(session):
    session.send(0, 50)
    with pytest.raises(Problem) as caught:
        session.send(48, 51, setpoint=np.zeros(3))
    assert (caught.value.kind, session.copy.identifier.samples) == (Kind.SAMPLE_CONFLICT, 50)


def test_a_long_batch_asks_for_a_thread_before_it_changes_anything(session):
    assert (len(session.send(0, 3000).events), session.asked) == (1, [Thread])
    assert session.checkpoint.covered == (3000, 3000)


def test_samples_that_are_set_aside_come_back_with_all_their_columns(session):
    session.send(0, 700)
    session.send(701, 702, shift=10**6)
    session.send(700, 701)
    assert session.asked == [AllRows, Thread, StoredCheckpoint]
    session.send(702, 710, shift=10**6)
    assert session.rows.record.setpoint.tolist() == SETPOINT[:710].tolist()
    assert session.status["missing"] == 10**6


def test_a_replay_reads_the_retained_samples_again(session):
    session.send(0, 700)
    session.run(lambda draft: draft.reset(Config(max_length=8), replay=True))
    assert engine_part(session.status) == unbroken(U[:700], Y[:700], {"max_length": 8}, run=2)


def test_nulls_are_no_measurement(session, monkeypatch):
    def take(y, time):
        monkeypatch.setattr("lagwatch_service.sessions.draft.now", lambda: time)
        slots = session.copy.progress.clock.slots + np.arange(2)
        session.run(lambda draft: draft.take_stamped(slots, 1.0 * slots, Record.of([1, 1], y)))
        return session.status["updated_at"], session.status["measured_at"]

    assert take([2, None], "first") == ("first", "first")
    assert take([None, None], "second") == ("second", "first")


def test_each_fit_leaves_the_loop_and_is_saved_and_a_loop_at_rest_does_neither_but_is_saved_now_and_then():
    session, (u, y), fitted, threaded, saved = Session(method="process"), step_test(4000, hold=6000), [], [], []
    for at in range(0, 4000, 10):
        fits, batch = session.copy.identifier.fits, Batch(u[at : at + 10], y[at : at + 10])
        session.run(partial(take_batch, batch=batch, table=False, traced=False))
        fitted += [at] * (session.copy.identifier.fits > fits)
        threaded += [at] * (session.asked == [Thread])
        saved += [at] * (session.checkpoint.covered.rows == at + 10)
    assert 3000 < fitted[0] < 3200
    assert threaded == fitted
    assert set(fitted) < set(saved)
    assert 500 <= saved[0] <= 1030
