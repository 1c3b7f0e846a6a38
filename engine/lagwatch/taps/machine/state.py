"""One identifier's state, put together from the fields that the parts declare. See `runtime.fields`."""

from typing import Any, NamedTuple

import numpy as np

from ...config import Config
from ...results import Convergence, StatusWarning
from ...runtime.bundle import Bundle
from ...runtime.compiled import as_record, compiled_settings
from ...runtime.fields import Array, IndexField, RunFields, State, StreamFields, UnsavedFields
from ...runtime.lanes import aligned
from ..core import criterion, lattice, scatter, whitening
from ..guards import changes, control, drift, linearity, schedule, spikes, verdicts
from ..intake import blocks, frozen, gate, journal, outliers, past, recent
from . import history, loop

PARTS = [journal, outliers, gate, frozen, recent, blocks, past, scatter, whitening, lattice, criterion]
PARTS += [spikes, changes, schedule, drift, control, linearity, verdicts, history, loop]
"""Every module that declares fields."""


class Snapshot(NamedTuple):
    """The lasting part of a state, taken when no row is pending."""

    variables: dict[str, Any]
    arrays: dict[str, bytes]
    warnings: list[StatusWarning]
    last_converged: Convergence | None


def _declared(*lifetimes: type, parts: list[Any] = PARTS) -> tuple[dict[str, Any], dict[str, Array]]:
    """The scalars and the arrays that the parts declare with these lifetimes."""
    groups = [one for part in parts for one in vars(part).values() if getattr(one, "__base__", None) in lifetimes]
    fields = {name: field for group in groups for name, field in vars(group).items() if not name.startswith("_")}
    arrays = {name: field for name, field in fields.items() if isinstance(field, Array)}
    return {name: field for name, field in fields.items() if name not in arrays}, arrays


_SCALARS, _ARRAYS = _declared(StreamFields, RunFields, UnsavedFields)
_SAVED_ARRAYS = _declared(StreamFields, RunFields)[1]
_STARTS = {name: 0 if isinstance(field, IndexField) else field for name, field in _SCALARS.items()}
_VARIABLES = as_record(_STARTS)


def new_state(config: Config) -> State:
    """The state before the first sample."""
    arrays = {name: one.start(config) for name, one in _ARRAYS.items()}
    state: State = Bundle({"settings": compiled_settings(config), "variables": _VARIABLES.copy(), **arrays})
    state.variables[0]["block_size"] = config.least_block
    if config.start == "zero":
        past.start_from_zeros(state)
    return state


def restart(state: State, config: Config) -> None:
    """Forget the plant, and keep the sample count and the input's past."""
    _reset(state, config, *_declared(RunFields))


def restart_past(state: State, config: Config, *, from_start: bool) -> None:
    """Forget the past blocks. `start` says what came before them only if they will be taken again from the start."""
    _reset(state, config, *_declared(StreamFields, parts=[past]))
    if not from_start:
        past.start_unknown(state)
    elif config.start == "zero":
        past.start_from_zeros(state)


def _reset(state: State, config: Config, scalars: dict[str, Any], arrays: dict[str, Array]) -> None:
    for name in scalars:
        state.variables[0][name] = _STARTS[name]
    for name, field in arrays.items():
        getattr(state, name)[...] = field.start(config)


def duplicate(state: State) -> State:
    """An independent copy, whose floats are aligned as the kernels like them."""
    twin = {name: aligned(*one.shape) if one.dtype == np.float64 else np.empty_like(one) for name, one in state.items()}
    for name, source in state.items():
        twin[name][...] = source
    return Bundle(twin)


def lasting_part(state: State) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A copy of the variables and of the saved arrays, for a snapshot."""
    parts = {name: getattr(state, name)[field.saved(state)] for name, field in _SAVED_ARRAYS.items()}
    arrays = {name: part.astype(part.dtype.newbyteorder("<"), copy=False).tobytes() for name, part in parts.items()}
    return dict(zip(_SCALARS, state.variables[0].item(), strict=True)), arrays


def restore(config: Config, snapshot: Snapshot) -> State:
    """The state at a snapshot, but for its lattice. A field that the snapshot lacks has its starting value."""
    state = new_state(config)
    for name, value in snapshot.variables.items():
        state.variables[0][name] = value
    for name, field in _SCALARS.items():
        if isinstance(field, IndexField) and not 0 <= state.variables[0][name] <= field.most(state):
            raise ValueError(f"{name} is out of range")
    for name in _SAVED_ARRAYS.keys() & snapshot.arrays.keys():
        array, part = getattr(state, name), _SAVED_ARRAYS[name].saved(state)
        array[part] = np.frombuffer(snapshot.arrays[name], array.dtype.newbyteorder("<")).reshape(array[part].shape)
    return state
