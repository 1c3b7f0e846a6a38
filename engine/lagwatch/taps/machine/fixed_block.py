"""The identifier for one block size: it runs the compiled loop, and acts on the verdicts whenever the loop stops."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from pydantic_core import to_json

from ...config import Config
from ...errors import WarmingUpError
from ...results import Convergence, Event, Model, StatusWarning
from ...runtime.fields import Floats, Reader, State
from ..core import criterion, lattice, scatter
from ..core.delay import estimate_fields, estimate_of
from ..guards import control, drift, verdicts
from ..guards.counters import stream_warnings
from ..guards.recent_fits import RecentFits
from ..guards.review import DATA_FAULTS
from ..guards.truncation import FIRST_FIT_FAILED
from ..intake import journal, recent
from .loop import advance
from .refresh import refresh
from .row_step import ALARM, DONE, JOURNAL_FULL
from .state import Snapshot, duplicate, lasting_part, new_state, restart

NO_TRACE = np.empty((0, 3))
_REPORTED = Reader("run samples rows missing outliers frozen block_size converged_at has_estimate has_gain gain")


@dataclass(eq=False)
class FixedBlockIdentifier:
    """Identifies a plant from samples that are already checked, at the block size that `config.decimate` gives."""

    config: Config
    state: State
    snapshot: Snapshot
    """The state when the loop last stopped, with the warnings found then. It is replaced, and never changed."""
    _standing_json: bytes | None = field(default=None, init=False)

    @classmethod
    def new(cls, config: Config, run: int) -> Self:
        """One that has had no samples."""
        state = new_state(config)
        verdicts.number_run(state.variables[0], run)
        return cls(config, state, Snapshot(*lasting_part(state), [], None))

    @classmethod
    def restored(cls, config: Config, state: State, snapshot: Snapshot, entries: Floats) -> Self:
        """Rebuild the lattice of a state at its snapshot, and take the journal's samples again."""
        machine = cls(config, state, snapshot)
        if machine.count("has_estimate"):
            lattice.rebuild(state, scatter.settle(state))
            criterion.choose(state)
        machine.take(entries)
        return machine

    def copy(self) -> Self:
        """An independent one in the same state."""
        return replace(self, state=duplicate(self.state))

    def count(self, name: str) -> int:
        """An integer field of the state."""
        return int(self.state.variables[name].item())

    def take(self, samples: Floats, trace: Floats = NO_TRACE) -> list[Event]:
        """Take rows (u, y), and return the events that they cause. `loop.advance` describes the arguments."""
        events: list[Event] = []
        index, reason = advance(self.state, samples, 0, trace)
        while reason != DONE:
            if not (reason == JOURNAL_FULL and journal.extend_journal(self.state)):
                events += self._pause(alarm=reason == ALARM)
            index, reason = advance(self.state, samples, index, trace)
        return events

    def status_json(self) -> bytes:
        """The status as JSON, without making its records. What only a snapshot can change is written once."""
        if self._standing_json is None:
            self._standing_json = to_json({"config": self.config, "last_converged": self.snapshot.last_converged})
        return to_json(self.changing_fields())[:-1] + b"," + self._standing_json[1:]

    def changing_fields(self) -> dict[str, Any]:
        """The fields of the status that any sample may change."""
        run, samples, rows, missing, outliers, frozen, block, *rest = _REPORTED(self.state.variables)
        converged_at, has_estimate, has_gain, gain = rest
        return {
            "state": "converged" if converged_at else "estimating" if has_estimate else "warming_up",
            "run": run,
            "samples": samples,
            "rows": rows,
            "missing": missing,
            "outliers": outliers,
            "frozen": frozen,
            "block": block,
            "samples_needed": 0 if has_estimate else self._samples_needed(),
            "converged_at": converged_at or None,
            "warnings": self.snapshot.warnings + stream_warnings(self.config, self.state.variables[0]),
            "estimate": estimate_fields(self.state, self.config) if has_estimate else None,
            "gain": gain if has_gain else None,
        }

    def model(self) -> Model:
        """The plant's model, or `WarmingUpError`."""
        from ..models.taps import build_model  # SciPy's optimisers take a while to import

        if not self.count("has_estimate"):
            raise WarmingUpError(f"there is no model yet; send at least {self._samples_needed()} more samples")
        return build_model(self.config, self.state, estimate_of(self.state, self.config))

    def _pause(self, recent_fits: RecentFits | None = None, *, alarm: bool) -> list[Event]:
        """Do what the loop stopped for, and take a snapshot."""
        events = self._act(recent_fits or RecentFits(self.state), alarm=alarm)
        arrays = self.snapshot.arrays
        kept = {"baseline": arrays.get("baseline", arrays["scatter"])} if drift.keeps_baseline(self.state) else {}
        variables, arrays = lasting_part(self.state)
        self.snapshot = self.snapshot._replace(variables=variables, arrays=kept | arrays)
        journal.empty_journal(self.state)
        return events

    def _act(self, recent_fits: RecentFits, *, alarm: bool) -> list[Event]:
        """Refresh, and act on the verdicts. The warnings and the last convergence go into the snapshot."""
        state, v, before = self.state, self.state.variables[0], self.snapshot
        baseline = before.arrays.get("baseline", before.arrays["scatter"])
        warnings, last, candidate = before.warnings, before.last_converged, False
        events: list[Event] = []
        if refreshed := verdicts.needs_refresh(state, self.config, alarm=alarm):
            warnings, candidate = refresh(state, self.config, recent_fits)
        else:
            scatter.settle(state)
        if verdicts.has_changed(state, baseline, alarm=alarm, refreshed=refreshed):
            if verdicts.announces_change(state, self.config):
                verdicts.note_change(v)
                events.append(Event(type="changed", **dict(self._here())))
            if verdicts.restarts(self.config):
                warnings = self._restart(warnings, announced=bool(events))
        elif candidate and verdicts.converges(v, warnings):
            verdicts.note_convergence(v)
            last = self._here()
            events.append(Event(type="converged", **dict(last)))
        self.snapshot, self._standing_json = before._replace(warnings=warnings, last_converged=last), None
        return events

    def _restart(self, warnings: list[StatusWarning], *, announced: bool) -> list[StatusWarning]:
        """Shed the run's rows, and return the warnings that still stand. Only an announced change begins a new run."""
        control.note_restart(self.state.variables[0], warnings)
        verdicts.number_run(self.state.variables[0], self.count("run") + announced)
        restart(self.state, self.config)
        if announced:
            recent.forget(self.state)
        lasting = [one for one in warnings if one.code == "nonlinear"]
        if announced:
            return lasting
        # Until there are rows to judge by, whatever blocked the old ones is the best word on the data.
        return ([one for one in warnings if one.code in DATA_FAULTS] or [FIRST_FIT_FAILED]) + lasting

    def _here(self) -> Convergence:
        """The run, the sample and the estimate, as an event carries them."""
        estimate = estimate_of(self.state, self.config)
        return Convergence(run=self.count("run"), sample=self.count("samples"), estimate=estimate)

    def _samples_needed(self) -> int:
        config, v = self.config, self.state.variables[0]
        rows, extra = int(self.state.settings[0]["rows_to_estimate"] - v["rows"]), config.noise_reach
        if config.start == "steady" and not v["past_is_given"]:
            blocks = rows - (self.count("block_size") > 1)
        else:
            blocks = rows + max(0, config.max_length + extra - 1 - int(v["u_known"]), extra - int(v["y_known"]))
        return max(1, blocks * self.count("block_size") - int(v["block_slots"] + v["held_count"]))
