"""The saved state of an identifier's analyses.

    "LAGW"  format: u32  CRC-32 of the rest: u32  header's length: u32  header: JSON  arrays

Numbers are little-endian. The header holds the settings, the taps' scalars by name, their warnings and last
convergence, and each array's name and length in bytes. The taps' scatter matrix is stored as its lower triangle, row by
row. Each other analysis is one array, in a form of its own.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..config import Config
from ..errors import NewerStateError, StateError
from ..results import Convergence, StatusWarning

FORMAT = 1
_MAGIC = b"LAGW"
_PREFIX = struct.Struct("<4sII")
_LENGTH = struct.Struct("<I")

_FORMAT_1_NAMES = """
    held_count=held gate_primed=primed gate_passed=passed swing_left=jump y_span_at_rest=rest_span
    suspect_outliers=suspects block_slots=slots y_mean_variance=y_doubt rows_skipped=skipped past_is_given=started
    fill_left=doubt_left u_still_for=u_same y_still_for=y_same y_lively_for=y_moves y_stuck_for=stuck u_quiet_for=quiet
    u_filled=filled u_steps=moves u_step_energy=movement pending_count=pending decay_sum=count decay_squares=count2
    weight_sum=mass refreshed_row=refreshed_at check_backoff=backoff novel_row=novel_at blocked_until_row=blocked_at
    y_responds=responds has_estimate=ready criterion_holds=holds variance_rejected=rejected effective_rows=n
    error_bound=upper error_floor=lower signal_power=power noise_variance=noise residual_variance=residual
    ar_order=order correlation_spread=spread y_energy=yy louder_sum=louder quieter_sum=quieter stronger_sum=stronger
    weaker_sum=weaker calm_rows=calm recent_error=recent slow_error=slow spike_streak=streak spike_removed=cut
    point_count=points point_stride=stride rows_since_point=tick
"""
"""The variables that format 1 saves under another name, as name=saved. Any other is saved under its own."""
_SAVED_VARIABLE = dict(pair.split("=") for pair in _FORMAT_1_NAMES.split())
_SAVED_ARRAY = {"fill_variance": "doubt", "lag_influence": "reach"}


@dataclass
class Saved:
    """What the analyses write their state to, and read it from. All but `arrays` are the taps' alone."""

    arrays: dict[str, bytes] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)
    warnings: list[StatusWarning] = field(default_factory=list)
    last_converged: Convergence | None = None


def _renamed(values: dict[str, Any], names: dict[str, str], *, back: bool = False) -> dict[str, Any]:
    names = {saved: name for name, saved in names.items()} if back else names
    return {names.get(name, name): value for name, value in values.items()}


def encode(config: Config, saved: Saved) -> bytes:
    """Write a state's bytes."""
    arrays = _renamed(saved.arrays, _SAVED_ARRAY)
    header = {
        "config": config.model_dump(),
        "variables": _renamed(saved.variables, _SAVED_VARIABLE),
        "warnings": [warning.model_dump() for warning in saved.warnings],
        "last_converged": saved.last_converged and saved.last_converged.model_dump(),
        "arrays": {name: len(data) for name, data in arrays.items()},
    }
    text = json.dumps(header, separators=(",", ":")).encode()
    body = b"".join([_LENGTH.pack(len(text)), text, *arrays.values()])
    return _PREFIX.pack(_MAGIC, FORMAT, zlib.crc32(body)) + body


@contextmanager
def decoded(data: bytes) -> Iterator[tuple[Config, Saved]]:
    """Read a state's bytes: the settings, and what the analyses saved.

    The caller restores the analyses within the `with` block, where parts that don't fit raise `StateError` too.
    """
    if len(data) < _PREFIX.size or data[:4] != _MAGIC:
        raise StateError("these bytes are not a saved Lagwatch state")
    _, version, checksum = _PREFIX.unpack_from(data)
    if version > FORMAT:
        raise NewerStateError(
            f"the state has format {version}, and this release reads up to {FORMAT}; upgrade Lagwatch"
        )
    body = memoryview(data)[_PREFIX.size :]
    if version < 1 or zlib.crc32(body) != checksum:
        raise StateError("the saved state is damaged: its checksum doesn't match")
    try:
        yield _read(body)
    except (ValueError, KeyError, TypeError, IndexError, OverflowError, struct.error) as error:
        raise StateError("the saved state is damaged: its parts don't fit together") from error


def _read(body: memoryview) -> tuple[Config, Saved]:
    at = _LENGTH.size + _LENGTH.unpack_from(body)[0]
    header = json.loads(bytes(body[_LENGTH.size : at]))
    arrays = {}
    for name, length in header["arrays"].items():
        arrays[name], at = bytes(body[at : at + length]), at + length
    variables = _renamed(header["variables"], _SAVED_VARIABLE, back=True)
    warnings = [StatusWarning.model_validate(warning) for warning in header["warnings"]]
    last = header["last_converged"] and Convergence.model_validate(header["last_converged"])
    saved = Saved(_renamed(arrays, _SAVED_ARRAY, back=True), variables, warnings, last)
    return Config.model_validate(header["config"]), saved
