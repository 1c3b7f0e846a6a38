"""The settings of a session: one model for the library, HTTP and the command line."""

import difflib
import math
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

MAX_LOADS = 8
MAX_MAGNITUDE = 1e30
"""Larger values are refused: the fits multiply sums of squares, and the products must not overflow."""

MAX_AR_ORDER = 8
"""The highest order of the noise model."""

SPARE_ROWS = 30
"""No estimate is given before there are this many more rows than lags: with fewer, noise fits too well."""

LONGEST_FILL = 4
"""The longest gap in u that is filled. After a longer one the lags are collected afresh."""

MAX_LENGTH, MAX_DECIMATE = 512, 1_000_000
"""The largest `max_length` and `decimate`. A sample's cost grows as the square of the first."""

MAX_MIN_DELAY = 100_000
"""The largest `min_delay`. So many values of u are kept, and saved with each state."""

AUTO_SCALES = 15
"""`decimate` "auto" chooses among this many powers of two, so up to 16,384."""

MAX_SEARCH_STEPS = 201
"""The most noise variances that a search tries: 200 dB in steps of 1 dB."""

TOP_OF_BAND = 0.48
"""The highest frequency at which oscillations are watched, as a share of the sampling rate."""

_NARROWEST_BAND, _FEWEST_CYCLES, _MOST_CYCLES = 1.5, 12, 20_000
"""A narrower band or a shorter window shows no floor beside a peak. The last bounds the meter's memory and time."""
_MOST_SAMPLES_A_CYCLE = 5000
"""This bounds the length of the meter's filter."""


def _plain_number(value: Any) -> Any:
    """Let NumPy's scalars and 64.0 through strict validation, which still refuses booleans and text."""
    if hasattr(value, "dtype") and getattr(value, "ndim", None) == 0:
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def in_seconds(period: Any) -> Any:
    """A duration of Python, NumPy or pandas as seconds. Anything else is left as it is."""
    if getattr(getattr(period, "dtype", None), "kind", None) == "m":
        return float(period / type(period)(1, "s"))
    return period / timedelta(seconds=1) if isinstance(period, timedelta) else period


_Plain = BeforeValidator(_plain_number)
_Variance = Annotated[float, Field(strict=True, gt=0, le=1e60), _Plain]
_Period = Annotated[float, Field(strict=True, ge=1e-15, le=1e12), _Plain, BeforeValidator(in_seconds)]
_Limit = Annotated[float, Field(strict=True), _Plain]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _name_nearest_key(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                nearest = difflib.get_close_matches(str(key)[:80].lower(), cls.model_fields, n=1, cutoff=0.0)[0]
                raise ValueError(f"unknown setting {str(key)[:80]!a}; the nearest known one is '{nearest}'")
        return data


class NoiseSearch(_Settings):
    """A range of noise variances to search, as in the paper's Algorithm 1."""

    min: _Variance
    """The smallest variance to try."""
    max: _Variance
    """The largest variance to try."""
    step_db: Annotated[float, Field(strict=True, ge=0.001, le=100), _Plain] = 1.0
    """The step between tries, in decibels."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min > self.max:
            raise ValueError("min is above max; swap them")
        if self._steps() > MAX_SEARCH_STEPS:
            raise ValueError(f"the search has over {MAX_SEARCH_STEPS} steps; raise step_db, or narrow min and max")
        return self

    def _steps(self) -> int:
        return int(10 * (math.log10(self.max) - math.log10(self.min)) / self.step_db + 1e-9) + 1

    def grid(self) -> list[float]:
        """The variances tried, rising from `min`."""
        return [10 ** (math.log10(self.min) + step * self.step_db / 10) for step in range(self._steps())]


def _variance_kind(value: Any) -> str:
    return "search" if isinstance(value, dict | NoiseSearch) else "given"


_NoiseVariance = Annotated[
    Annotated[_Variance, Tag("given")] | Annotated[NoiseSearch, Tag("search")], Discriminator(_variance_kind)
]


_Positive = Annotated[float, Field(strict=True, ge=1e-6, le=1e9), _Plain]
_Amplitude = Annotated[float, Field(strict=True, ge=0, le=1e30), _Plain]


class OscillationSettings(_Settings):
    """How to watch y for modes that lose their damping, and for forced tones."""

    window: _Positive = 1200.0
    """The seconds of data that the modes rest on."""
    band: tuple[_Positive, _Positive] = (0.1, 2.0)
    """[low, high]: the frequencies to watch, in hertz."""
    min_damping: Annotated[float, Field(strict=True, ge=0, le=0.2), _Plain] = 0.03
    """A mode whose damping ratio is surely below this raises an alarm."""
    min_amplitude: Annotated[_Amplitude | None, Field(exclude_if=lambda value: value is None)] = None
    """In y's unit. A smaller oscillation is listed, and raises no alarm. Null judges it against the ambient swing."""
    max_amplitude: Annotated[_Amplitude | None, Field(exclude_if=lambda value: value is None)] = None
    """In y's unit. A swing in the band that stays above it raises `large_swing`, whatever its shape."""

    @model_validator(mode="after")
    def _check_amplitudes(self) -> Self:
        if self.max_amplitude == 0:
            raise ValueError("max_amplitude must be above 0; leave it out for no limit")
        if self.max_amplitude is not None and (self.min_amplitude or 0) > self.max_amplitude:
            raise ValueError("min_amplitude is above max_amplitude; swap them")
        return self

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        low, high = self.band
        if high < _NARROWEST_BAND * low:
            raise ValueError(f"band is [low, high], and high must be at least {_NARROWEST_BAND} times low")
        if self.window * low < _FEWEST_CYCLES:
            raise ValueError(
                f"window must hold {_FEWEST_CYCLES} cycles at band's low end: {_FEWEST_CYCLES / low:.4g} s"
            )
        if self.window * high > _MOST_CYCLES:
            raise ValueError(f"window may hold {_MOST_CYCLES:,} cycles at band's high end: {_MOST_CYCLES / high:.4g} s")
        return self


_Value = Annotated[float, Field(strict=True, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE), _Plain]


class Probe(_Settings):
    """The limits of a guided test."""

    low: _Value
    """The least u that the test may ask for."""
    high: _Value
    """The greatest."""
    y_limits: tuple[_Value, _Value] | None = None
    """[low, high]: the test stops if y leaves this range."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high")
        if self.y_limits is not None and self.y_limits[0] >= self.y_limits[1]:
            raise ValueError("y_limits is [low, high], and low must be below high")
        return self


_LoadName = Annotated[str, Field(strict=True, min_length=1, max_length=200)]

_Decimate = Annotated[
    Annotated[Annotated[int, Field(strict=True, ge=1, le=MAX_DECIMATE), _Plain], Tag("given")]
    | Annotated[Literal["auto"], Tag("word")],
    Discriminator(lambda value: "word" if isinstance(value, str) else "given"),
]


class Config(_Settings):
    """The settings of a session. Every one has a default."""

    max_length: Annotated[int, Field(strict=True, ge=1, le=MAX_LENGTH), _Plain] = 128
    """M: taps 0 to M - 1 are searched."""
    epsilon: Annotated[float, Field(strict=True, gt=0, lt=1), _Plain] = 0.01
    """Converged when the error bound is below this share of the signal power; 0.01 is 20 dB."""
    alpha: Annotated[float, Field(strict=True, gt=0, le=100), _Plain] = 4.0
    """The validation parameter, in standard deviations."""
    beta: Annotated[float, Field(strict=True, gt=0, le=100), _Plain] = 4.0
    """The confidence parameter, in standard deviations."""
    noise_variance: _NoiseVariance | None = None
    """Null estimates it, a number gives it, and a range searches for it. The last two imply white noise."""
    noise: Literal["auto", "white"] = "auto"
    """"auto" whitens coloured noise; "white" doesn't."""
    bound: Literal["standard", "sharp"] = "standard"
    """"sharp" stops sooner, and assumes that the response fits within max_length."""
    start: Literal["running", "steady", "zero"] = "running"
    """What came before the first sample: unknown, the same input, or zeros."""
    offset: Annotated[bool, Field(strict=True), _Plain] = True
    """Estimate a constant offset in y."""
    after_converged: Literal["continue", "stop"] = "continue"
    """"stop" freezes the model; later samples are only counted."""
    sample_period: _Period | None = None
    """Seconds between samples as sent."""
    decimate: _Decimate = 1
    """Samples averaged into one block; each tap spans one. "auto" finds the size that the plant needs."""
    forgetting: Annotated[float, Field(strict=True, gt=0, le=1), _Plain] = 1.0
    """The weight that old rows keep with each new row."""
    on_change: Literal["restart", "report", "off"] = "restart"
    """When the plant changes: begin a new run, only report it, or watch for neither changes nor outliers."""
    u_range: tuple[_Limit, _Limit] | None = None
    """[low, high]; an input outside it counts as missing."""
    y_range: tuple[_Limit, _Limit] | None = None
    """[low, high]; an output outside it counts as missing."""
    # The first release's client refuses keys that it doesn't know, so later settings are left out at their defaults.
    loop: Annotated[Literal["auto", "closed", "open"], Field(exclude_if=lambda value: value == "auto")] = "auto"
    """"closed": u is a controller's output. "open": it isn't. "auto" judges from the data."""
    oscillations: Annotated[OscillationSettings | None, Field(exclude_if=lambda value: value is None)] = None
    """Also watch y by itself for oscillations; u may then be left out. It needs sample_period."""
    method: Annotated[Literal["taps", "process", "auto"], Field(exclude_if=lambda value: value == "taps")] = "taps"
    """What to find: the taps, the process model (a gain, a dead time and lags), or with "auto" both."""
    loads: Annotated[list[_LoadName], Field(exclude_if=lambda value: not value)] = []
    """The names of the measured loads that samples may carry, for the process model."""
    probe: Annotated[Probe | None, Field(exclude_if=lambda value: value is None)] = None
    """Guide a test within these limits: the status's next_move says what to apply."""
    min_delay: Annotated[
        int, Field(strict=True, ge=0, le=MAX_MIN_DELAY, exclude_if=lambda value: not value), _Plain
    ] = 0
    """Samples of delay that come before the first of the max_length taps. Results include them."""

    def __hash__(self) -> int:
        return hash(tuple(tuple(value) if isinstance(value, list) else value for _, value in self))

    @model_validator(mode="after")
    def _check_process(self) -> Self:
        if len(self.loads) > MAX_LOADS:
            raise ValueError(f"loads has {len(self.loads)} names; give at most {MAX_LOADS}")
        if len(set(self.loads)) < len(self.loads):
            raise ValueError("loads has a name twice; give each once")
        for name in ("loads", "probe") if self.method == "taps" else ():
            if getattr(self, name):
                raise ValueError(f'{name} serves the process model; set method to "process" or "auto"')
        if self.probe and self.u_range and not self.u_range[0] <= self.probe.low < self.probe.high <= self.u_range[1]:
            raise ValueError("probe reaches outside u_range, where u would count as missing; narrow it")
        return self

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for name, limits in (("u_range", self.u_range), ("y_range", self.y_range)):
            if limits is not None and limits[0] >= limits[1]:
                raise ValueError(f"{name} is [low, high], and low must be below high")
        if self.oscillations is not None:
            if self.sample_period is None:
                raise ValueError("oscillations needs sample_period, the seconds between samples")
            if (top := TOP_OF_BAND / self.sample_period) < _NARROWEST_BAND * self.oscillations.band[0]:
                raise ValueError(
                    f"samples at this sample_period show oscillations only below {top:.3g} Hz; lower the band"
                )
            if self.oscillations.band[1] * self.sample_period < 1 / _MOST_SAMPLES_A_CYCLE:
                raise ValueError(
                    f"oscillations takes at most {_MOST_SAMPLES_A_CYCLE:,} samples a cycle at band's high end; "
                    "raise that, or sample more slowly"
                )
        if self.min_delay and self.decimate == "auto":
            raise ValueError("min_delay needs a fixed block size; give decimate a number")
        needed = 1.25 * (self.rows_to_stop + 1)
        if self.memory < needed:
            least = math.ceil((needed - 1) / (needed + 1) * 1e4) / 1e4
            raise ValueError(
                f"forgetting {self.forgetting} remembers about {self.memory:.0f} rows, too short a memory for "
                f"max_length {self.max_length}; raise forgetting to {least} or more, or lower max_length"
            )
        return self

    @property
    def whitens(self) -> bool:
        """Whether a noise model is fitted."""
        return self.noise == "auto" and self.noise_variance is None

    @property
    def noise_reach(self) -> int:
        """How many blocks further back than its lags a row must be known, for the noise model's sake."""
        return MAX_AR_ORDER if self.whitens else 0

    @property
    def memory(self) -> float:
        """The effective number of rows that forgetting tends to."""
        return math.inf if self.forgetting == 1 else (1 + self.forgetting) / (1 - self.forgetting)

    @property
    def rows_to_stop(self) -> int:
        """The fewest rows at which `converged` is announced. A noise model fitted on fewer can't be trusted."""
        return self.max_length + SPARE_ROWS + (self.max_length // 2 + SPARE_ROWS if self.whitens else 0)

    @property
    def least_block(self) -> int:
        """The block size that a run starts with."""
        return 1 if self.decimate == "auto" else self.decimate

    @property
    def lags_skipped(self) -> int:
        """The whole lags in `min_delay`."""
        return self.min_delay // self.least_block

    @property
    def lag_seconds(self) -> float | None:
        """The duration of one lag, where the sample period is known and the block size is fixed."""
        return None if self.decimate == "auto" else self.seconds_in(self.decimate)

    def seconds_in(self, samples: int) -> float | None:
        """The duration of so many samples, where the sample period is known."""
        return None if self.sample_period is None else self.sample_period * samples
