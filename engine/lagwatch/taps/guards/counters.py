"""Warnings that come from counters, and so are current at every sample. None blocks."""

from collections.abc import Iterator

from ...config import Config
from ...results import StatusWarning
from ...runtime.fields import P, Scalars
from ..core.criterion import TOO_LARGE
from ..intake.frozen import is_stale
from .changes import SETTLING_ROWS

_FROZEN = 50
"""A y that is the same for this many blocks is frozen, if it had been lively for as many or has ignored a move of u."""
_SKIPPED_PER_FITTED = 3
"""Losing more rows than this for each one fitted is worth a warning, once that is more than a warm-up or two costs."""


def _findings(config: Config, v: Scalars) -> Iterator[tuple[str, str]]:
    if rejected := v["variance_rejected"]:
        yield (
            "noise_variance_rejected",
            f"The data reject noise_variance as too {'large' if rejected == TOO_LARGE else 'small'}: they show "
            f"about {v['residual_variance']:.3g}. Correct it, or leave it out to have it estimated.",
        )
    is_stuck = v["y_stuck_for"] > config.max_length or v["y_lively_for"] >= _FROZEN
    if v["frozen_for"] or (v["y_still_for"] >= _FROZEN and is_stuck):
        yield (
            "frozen_sensor",
            f"y has not changed for {v['frozen_for'] or v['y_still_for'] * v['block_size']} samples. Check its sensor, "
            "and whether it is saturated. Send null for a value that wasn't measured.",
        )
    elif v["thawed_at"] > v["ring_start"]:
        yield (
            "frozen_stretch",
            f"The signal was frozen until sample {v['thawed_at']}: it only repeated its last value. {v['frozen']} such "
            "samples have been set aside, and the model is fitted without them. Check the sensor and the logger.",
        )
    if is_stale(v):
        yield (
            "oversampled",
            f"y takes a new value only about once in {v['last_pause'] + 1} samples, so it is fetched more often than "
            "it is stored. The delay is no finer than that. Send each stored value once, with its own stamp.",
        )
    if v["rows_skipped"] > max(_SKIPPED_PER_FITTED * v["rows"], 2 * (config.max_length + P) + SETTLING_ROWS):
        white = ' or, where only y is missing, set noise to "white"' * config.whitens
        yield (
            "rows_skipped",
            f"Missing values have cost {v['rows_skipped']} rows, against {v['rows']} fitted. Mend the gaps, check "
            f"u_range and y_range, lower max_length{white}.",
        )
    if v["changed_at"]:
        yield (
            "plant_changed",
            f"The plant changed near sample {v['changed_at']}, and this run mixes rows from before and after. "
            "Reset the session to fit the new plant alone.",
        )


def stream_warnings(config: Config, variables: Scalars) -> list[StatusWarning]:
    """The warnings that the state's counters give."""
    return [StatusWarning(code=code, blocking=False, detail=detail) for code, detail in _findings(config, variables)]
