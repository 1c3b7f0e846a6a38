"""Fill in, from a file, the settings that its owner left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ValidationError

from lagwatch.config import SPARE_ROWS, Config
from lagwatch.record import LOAD
from lagwatch.taps.intake.gaps import lags_behind

from ..phrases import listing, quote
from ..problems import Kind, Problem, explain
from ..readers import Batch, ReadError, regularize
from .other_inputs import OTHER_INPUT, Spelling, as_loads, as_query, other_input
from .passes import best_pass, choices
from .process_fit import plot_of_batch

_LONGEST = Config().max_length
_SHORT = 12
_ROWS_A_LAG = 3
_STILL = 0.05  # of the input's power about its rest: the most that its moves may have in a step test


def fit_settings(batch: Batch, given: Mapping[str, Any], spell: Spelling = as_query) -> tuple[Config, Batch, list[str]]:
    """Choose `sample_period`, `max_length`, `decimate`, `min_delay` and `loads` for a file, unless they are given.

    Returns:
        The settings; the samples on an even grid, with no stamps and with holes as jumps in `seq`; and sentences on
        all that was chosen, the reader's own notes first.

    Raises:
        pydantic.ValidationError: for a wrong setting.
        ReadError: for stamps or numbers that fit no grid.
    """
    read = as_loads(batch, check_settings({"method": "auto", **given}).loads)
    config, batch, notes = _for_session(read, given)
    if batch.has_u and read.spare and config.oscillations is None:
        alone = plot_of_batch(config, batch).process
        if found := other_input(alone, read, config, None, spell):
            # A session can't withdraw a gain that only the file shows to be false, so it gets the column.
            if found.warning.blocking and alone.grade != "none" and config.method != "taps" and "loads" not in given:
                config, batch, notes = _for_session(as_loads(read, found.names), given)
                columns = listing([quote(name) for name in found.names])
                notes.append(f"Also took {columns} as a load: without that, u's gain comes out false ({OTHER_INPUT}).")
            else:
                notes.append(f"{found.warning.detail.removesuffix('.')} ({OTHER_INPUT}).")
    best = best_pass(config, batch, given).config
    return best, batch, notes + choices(config, best)


def _for_session(read: Batch, given: Mapping[str, Any]) -> tuple[Config, Batch, list[str]]:
    given, chosen = _with_loads(read, given)
    config, batch, notes = suited(read, given)
    return config, batch, notes + chosen


def _with_loads(batch: Batch, given: Mapping[str, Any]) -> tuple[Mapping[str, Any], list[str]]:
    """Declare a file's loads, and ask for the process model, which alone reads them."""
    loads = [name.removeprefix(LOAD) for name in batch.further if name.startswith(LOAD)]
    if not loads or "loads" in given:
        return given, []
    notes = [] if "method" in given else ["Only the process model reads loads, so method auto was used."]
    return {"method": "auto", **given, "loads": loads}, notes


def suited(batch: Batch, given: Mapping[str, Any]) -> tuple[Config, Batch, list[str]]:
    """As `fit_settings`, for what can be chosen without running the engine: `sample_period` and `max_length`."""
    config, source = check_settings(given), "the stamps" if batch.period is None else "the file"
    batch, period = regularize(batch, config.sample_period)
    notes = list(batch.notes)
    settings = dict(given)
    if config.sample_period is None and period is not None:
        try:
            Config(sample_period=period)
        except ValidationError:
            notes.append(f"The stamps are {period:.6g} s apart, which can't be a sample period; times are in samples.")
        else:
            settings["sample_period"] = period
            notes.append(f"Took sample_period {period:.6g} s from {source}.")
    if not batch.has_u:
        return _for_y_alone(settings, notes), batch, notes
    if config.method == "process":
        return Config.model_validate(settings), batch, notes
    if batch.between == "hold" and "on_change" not in given:
        settings["on_change"] = "report"
        notes.append("The steps of held values can pass for a change of the plant, so on_change report was used.")
    if "max_length" not in given:
        remembered = _longest_remembered(given)
        settings["max_length"] = length = min(remembered, _longest_supported(batch, config))
        if length < remembered:
            blocks = f" in blocks of {config.decimate}" if config.least_block > 1 else ""
            notes.append(f"Chose max_length {length} to suit a file of {len(batch):,} samples{blocks}.")
        elif length < _LONGEST:
            notes.append(f"Chose max_length {length}, the most that forgetting {config.forgetting} allows.")
    return Config.model_validate(settings), batch, notes


def _for_y_alone(settings: dict[str, Any], notes: list[str]) -> Config:
    """With no u, all that can be done is to watch y for oscillations."""
    if settings.get("oscillations") is not None:
        return Config.model_validate(settings)
    notes.append("There is no u, so y was watched for oscillations.")
    try:
        return Config.model_validate(settings | {"oscillations": {}})
    except ValidationError as error:
        raise ReadError(
            f"there is no column for the input u; y alone can only be watched for oscillations, but {explain(error)}",
            option="u",
        ) from None


def require_input(batch: Batch, config: Config) -> None:
    """Raise a Problem if a batch has no u, unless the settings make use of y alone."""
    if not batch.has_u and len(batch) and config.oscillations is None:
        raise Problem(
            Kind.INVALID_SAMPLES,
            "row 1, field u: it is absent; every sample needs u and y, with null for a missing value. Only a session "
            "with oscillations does without u",
            option="u",
        )


def check_settings(given: Mapping[str, Any]) -> Config:
    """Validate settings whose `max_length` and `sample_period` may be still to choose."""
    if given.get("oscillations") is not None and given.get("sample_period") is None:
        try:
            return Config.model_validate({"max_length": 1, **given})
        except ValidationError as error:
            if any(each["loc"] for each in error.errors()):
                raise
        given = {**given, "oscillations": None}
    return Config.model_validate({"max_length": 1, **given})


def _longest_remembered(given: Mapping[str, Any]) -> int:
    """Return the largest `max_length`, up to the default, that the other settings allow."""
    for length in range(_LONGEST, 1, -1):
        try:
            return Config.model_validate({**given, "max_length": length}).max_length
        except ValidationError:
            continue
    return 1


def _longest_supported(batch: Batch, config: Config) -> int:
    """Return the largest `max_length`, up to the default, that leaves enough rows to fit it."""
    seq = np.arange(len(batch)) if batch.seq is None else batch.seq
    reach = lags_behind(seq[np.isfinite(batch.u)], seq[np.isfinite(batch.y)], config, config.least_block)
    rows = len(reach) - np.searchsorted(np.sort(reach), np.arange(_LONGEST + 1))
    step_test = _is_step_test(batch, config)
    for length in range(_LONGEST, 1, -1):
        if length > _SHORT and not step_test:
            enough = max(_ROWS_A_LAG * length, config.model_copy(update={"max_length": length}).rows_to_stop + 1)
        else:  # an estimate of a useful length is worth more than the chance to converge on a useless one
            enough = length + SPARE_ROWS + 1
        if rows[length] >= max(enough, rows[1] // 2):
            return length
    return 1


def _is_step_test(batch: Batch, config: Config) -> bool:
    """Tell whether the input leaves rest and stays away. The gain is then wrong unless the lags span the response."""
    u = batch.u[np.isfinite(batch.u)]
    if config.start == "running" or len(u) < 2:
        return False
    rest = u[0] if config.start == "steady" else 0.0
    return bool(np.mean(np.diff(u) ** 2) < _STILL * np.mean((u - rest) ** 2))
