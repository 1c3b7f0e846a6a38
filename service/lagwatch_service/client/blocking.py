"""The blocking client."""

import threading
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from typing import Any, Literal, Self
from weakref import WeakValueDictionary

import httpx
from numpy.typing import ArrayLike

from lagwatch import Config, Model, Process, Spectrum, Trace

from ..wire import Binding, ReadingsReply, SamplesReply, SessionEvent, SessionStatus, Signal, Summary
from . import calls, signal_calls
from .errors import ClientError
from .feed import Feed, Gap
from .link import Link, Outcome, Plan, T
from .outbox import BATCH_SIZE, Loads, Modes, Outbox, Values, filled, record_of


class Client:
    """A connection to a service. Threads may share it.

    Args:
        url: by default LAGWATCH_URL, or http://127.0.0.1:8000.
        token: by default LAGWATCH_TOKEN.
        timeout: seconds to wait for one answer.
        retry_for: seconds to keep trying while the service is out of reach or busy; `math.inf` never gives up.

    Every call raises ProblemError for a refusal, UnavailableError on giving up, and ValueError for a wrong argument.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, *, timeout: float = 60, retry_for: float = 60
    ) -> None:
        self._link = Link(url, token, timeout, retry_for)
        self._http = httpx.Client(**self._link.pool_options)
        self._turns: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._turns_lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections."""
        self._http.close()

    def create(self, session: str, config: Config | Mapping[str, Any] | None = None, **settings: Any) -> SessionStatus:
        """Create a session, or find it there with the same settings."""
        return self._run(calls.create(self._link, session, config, settings))

    def send(
        self,
        session: str,
        u: Values,
        y: Values,
        *,
        seq: ArrayLike | None = None,
        setpoint: Values = None,
        manual: Modes = None,
        loads: Loads = None,
    ) -> SamplesReply:
        """Send numbers or arrays of any length, in batches. None and NaN are missing values.

        The samples follow those that the session has, unless `seq` numbers the first, or each one. `manual` takes
        flags, or words such as "AUTO" and "MAN". `loads` maps names among the session's `loads` to their values.
        """
        plan = calls.send(self._link, filled(session, record_of(u, y, setpoint, manual, loads), seq))
        with self._turns_lock:
            turn = self._turns.setdefault(session, threading.Lock())
        with turn:
            return self._run(plan)

    def sender(
        self, session: str, *, seq: int | None = None, batch_size: int = BATCH_SIZE, max_delay: float = 1.0
    ) -> "Sender":
        """Return a queue for a live sensor. It numbers its samples from `seq`, or from where the session stands."""
        return Sender(self, Outbox(session, seq, batch_size, max_delay))

    def bind(
        self,
        session: str,
        u: str | None,
        y: str,
        *,
        wait: float | None = None,
        between: Literal["interpolate", "hold"] = "interpolate",
        max_gap: float | None = None,
        setpoint: str | None = None,
        manual: str | None = None,
        loads: Mapping[str, str] | None = None,
        sent: Mapping[str, Literal["periodic", "on_change"]] | None = None,
    ) -> Binding:
        """Bind a session to signals, whose readings then make its samples."""
        fields = {"u": u, "y": y, "wait": wait, "between": between, "max_gap": max_gap}
        further = {"setpoint": setpoint, "manual": manual, "loads": dict(loads or {}), "sent": dict(sent or {})}
        return self._run(signal_calls.bind(self._link, session, fields | further))

    def binding(self, session: str) -> Binding | None:
        """Return a session's binding, or None if it has none."""
        return self._run(signal_calls.binding(self._link, session))

    def unbind(self, session: str) -> None:
        """Let a session take paired samples again."""
        self._run(signal_calls.unbind(self._link, session))

    def send_readings(self, readings: Iterable[signal_calls.Reading]) -> ReadingsReply:
        """Send readings of any signals, each as `(signal, t, value)`. Sending one again does no harm."""
        return self._run(signal_calls.send_readings(self._link, readings))

    def signals(self, contains: str = "") -> list[Signal]:
        """Return the signals heard in the last day, or those with some text in their names."""
        return self._run(signal_calls.signals(self._link, contains))

    def status(self, session: str) -> SessionStatus:
        """Return the status."""
        return self._run(calls.status(self._link, session))

    def model(self, session: str) -> Model:
        """Return the model. While the session warms up, that is a ProblemError with status 409."""
        return self._run(calls.model(self._link, session))

    def process(
        self, session: str, first: int | None = None, last: int | None = None, *, u_before: float | None = None
    ) -> Process:
        """Fit the process model to the retained samples, or to those numbered `first` to `last`, counted from 1."""
        return self._run(calls.process(self._link, session, first, last, u_before))

    def spectrum(self, session: str) -> Spectrum:
        """Return y's spectrum with its fit, and the modes over time, for a session with `oscillations`."""
        return self._run(calls.spectrum(self._link, session))

    def history(self, session: str) -> Trace:
        """Return d, m and the SNR over the run."""
        return self._run(calls.history(self._link, session))

    def export(self, session: str) -> str:
        """Return the retained samples as CSV."""
        return self._run(calls.export(self._link, session))

    def sessions(
        self,
        *,
        state: str | None = None,
        warning: str | None = None,
        contains: str | None = None,
        attention: str | None = None,
        sort: str | None = None,
        limit: int | None = None,
    ) -> list[SessionStatus]:
        """Return the status of every session, or of the first `limit`, that passes the filters given.

        Args:
            state: "warming_up", "estimating" or "converged".
            warning: the code of a warning that stands.
            contains: text in the id, in any case.
            attention: "alarm", "silent", "changed", "health", "blocked" or "any".
            sort: "id", or "attention" for those kinds first and in that order.
        """
        wanted = {"state": state, "warning": warning, "contains": contains, "attention": attention, "sort": sort}
        return self._run(calls.sessions(self._link, wanted, limit))

    def summary(self) -> Summary:
        """Count the sessions by state, by warning and by what needs attention."""
        return self._run(calls.summary(self._link))

    def reset(self, session: str, *, replay: bool = False, **settings: Any) -> SessionStatus:
        """Begin a new run with some settings changed. `replay` reads the retained samples again."""
        return self._run(calls.reset(self._link, session, replay, settings))

    def delete(self, session: str) -> None:
        """Delete a session."""
        self._run(calls.delete(self._link, session))

    def statuses(self, session: str) -> Generator[SessionStatus, None, None]:
        """Yield the status now, and again whenever it has changed, by long-polling."""
        etag = None
        while True:
            status, etag = self._run(calls.next_status(self._link, session, etag))
            yield status

    def events(
        self, session: str, after: str | None = None, *, follow: bool = True
    ) -> Generator[SessionEvent | Gap, None, None]:
        """Yield the retained events after the one whose id is `after`, and with `follow` the live ones, once each."""
        if not follow:
            page = self._run(calls.event_page(self._link, session, after))
            if page.gap:
                yield Gap()
            yield from page.events
            return
        feed = Feed(self._link, session, after)
        while True:
            outcome: Outcome | None = None
            try:
                with closing(self._http.send(feed.request(), stream=True)) as response:
                    if feed.opened(response):
                        yield from filter(None, map(feed.parse, response.iter_lines()))
                    else:
                        response.read()
                        outcome = response
            except httpx.RequestError as error:
                outcome = error
            time.sleep(feed.pause(outcome))

    def _run(self, plan: Plan[T]) -> T:
        outcome: Outcome | None = None
        while True:
            try:
                step = plan.send(outcome)
            except StopIteration as done:
                result: T = done.value
                return result
            if not isinstance(step, httpx.Request):
                time.sleep(step)
                continue
            try:
                outcome = self._http.send(step)
            except httpx.RequestError as error:
                outcome = error


class Sender:
    """Queues one sensor's samples and posts them in batches. Use it from one thread.

    A sample stays queued until the service acknowledges it. So after a ClientError don't add it again: carry on, or
    call `flush`. Leaving a `with` block flushes, unless a ClientError is what ends it.
    """

    def __init__(self, client: Client, outbox: Outbox) -> None:
        self._client = client
        self._outbox = outbox

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if not isinstance(error, ClientError):
            self.flush()

    @property
    def pending(self) -> int:
        """The number of samples not yet acknowledged."""
        return len(self._outbox)

    def add(
        self, u: Values, y: Values, *, setpoint: Values = None, manual: Modes = None, loads: Loads = None
    ) -> SamplesReply | None:
        """Queue numbers or arrays. Flush if `batch_size` are queued, or the oldest has waited `max_delay` seconds."""
        self._outbox.add(record_of(u, y, setpoint, manual, loads))
        return self.flush() if self._outbox.due else None

    def skip(self, count: int) -> None:
        """Record that `count` samples were not measured."""
        self._outbox.skip(count)

    def flush(self) -> SamplesReply | None:
        """Post all that is queued. Return None if nothing was."""
        return self._client._run(calls.flush(self._client._link, self._outbox))
