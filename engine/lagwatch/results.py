"""What an identifier reports. These frozen models are also the shapes that the service sends."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from .config import Config
from .display import model_html, status_html
from .extras import control_library
from .process.results import Process
from .result_base import Result as Result
from .result_base import StatusWarning as StatusWarning

Method = Literal["process", "taps"]
AlarmKind = Literal["poor_damping", "forced", "large_swing"]
LEFT_OUT_IF_NONE = Field(exclude_if=lambda value: value is None)


class Delay(Result):
    """The first tap at which the data show a response: one sample more than the process model's dead time."""

    lag: int
    seconds: float | None
    """Null without a sample period."""
    probability: float
    """The posterior probability of `lag`."""
    low: int
    """`low` to `high` holds 95% of the posterior."""
    high: int


class Estimate(Result):
    """The chosen window, with taps d to m - 1, and its bounds. Powers are those of the whitened output."""

    d: int
    m: int
    snr_db: float
    """Signal power over the error bound, in decibels. The criterion holds above -10 log10(epsilon)."""
    error_bound: float
    """The upper bound on the mean squared error of the model's output."""
    error_floor: float
    """The lower bound on it."""
    signal_power: float
    noise_variance: float
    relative_entropy: float
    delay: Delay
    block: Annotated[int | None, LEFT_OUT_IF_NONE] = None
    """The samples that one tap spans. It is given only under `decimate` "auto"."""


class Convergence(Result):
    """Where a run converged, and on what."""

    run: int
    sample: int
    estimate: Estimate


class Mode(Result):
    """A damped oscillation. Without a sample period, frequencies are in cycles per sample as sent."""

    frequency_hz: float
    """The frequency at which the plant rings."""
    damping_ratio: float
    frequency_std: float
    damping_std: float
    amplitude: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    """From the oscillation meter, in y's unit: that of a sine of the same power, or a ringdown's at its start."""


class ForcedTone(Result):
    """A steady oscillation that something drives."""

    frequency_hz: float
    amplitude: float
    """From its middle to its peak, in y's unit."""


class Alarm(Result):
    """An oscillation that needs attention."""

    kind: AlarmKind
    frequency_hz: float
    """As it was when the alarm was raised. Its `all_clear` carries the same."""
    amplitude: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    """The latest measured, in y's unit."""
    greatest: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    """The greatest amplitude so far. Its `all_clear` carries this as its own."""


class Ringdown(Result):
    """The decay after a disturbance."""

    sample: int
    """Where it began."""
    modes: list[Mode]


class Oscillations(Result):
    """What y shows by itself."""

    seconds: float
    """How much data the modes rest on."""
    modes: list[Mode]
    forced: list[ForcedTone]
    """Those too small for an alarm too."""
    alarms: list[Alarm]
    ringdowns: list[Ringdown] = Field(default=[])
    """The latest few, oldest first."""


class NextMove(Result):
    """What a guided test asks of the sensor. It is advice: Lagwatch never writes to a plant."""

    u: float
    """The value to apply now. Once the test is done, it is the value that u began at."""
    done: bool


class Status(Result):
    """Where an identifier stands."""

    state: Literal["warming_up", "estimating", "converged"]
    run: int
    samples: int
    """Slots on the sample clock so far, missing ones included."""
    rows: int
    """Rows that this run has fitted."""
    missing: int
    outliers: int
    frozen: int = 0
    """Samples that were set aside because they only repeated the one before."""
    block: int = 1
    """The samples that one tap now spans."""
    samples_needed: int
    """While warming up: the fewest further samples that give an estimate."""
    converged_at: int | None
    config: Config
    warnings: list[StatusWarning]
    estimate: Estimate | None
    gain: float | None = None
    """The sum of the taps when they were last checked, if y responded then. The model has the latest, and its error."""
    last_converged: Convergence | None
    """The taps' latest convergence, which stays readable while a new run is under way."""
    oscillations: Annotated[Oscillations | None, LEFT_OUT_IF_NONE] = None
    """Given only with the setting of that name."""
    process: Process | None = None
    """The latest process model, or null before the first fit. This and the next two are left out under "taps"."""
    answer: Method | None = None
    """The model to read, or null while neither is of use."""
    summary: str | None = None
    """One sentence that gives the answer, or says what is awaited."""
    next_move: Annotated[NextMove | None, LEFT_OUT_IF_NONE] = None
    """Given only with the setting `probe`."""

    @model_serializer(mode="wrap")
    def _leave_out_process(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A return type would replace the fields in the schema.
        fields = write(self)
        for name in ("process", "answer", "summary") if self.config.method == "taps" else ():
            fields.pop(name, None)
        return fields

    @model_validator(mode="before")
    @classmethod
    def _fill_in_block(cls, data: Any) -> Any:
        """A status that the first release stored has its block size only in its settings."""
        if isinstance(data, dict) and "block" not in data and isinstance(data.get("config"), dict):
            return {**data, "block": data["config"].get("decimate", 1)}
        return data

    def _repr_html_(self) -> str:
        """A sentence and a table, for a notebook."""
        return status_html(self)


class Event(Result):
    """Something that happened at a sample. `changed` carries the run that it ends, and that run's last estimate."""

    type: Literal["converged", "changed", "alarm", "all_clear"]
    run: int
    sample: int
    estimate: Estimate | None
    kind: Annotated[AlarmKind | None, LEFT_OUT_IF_NONE] = None
    """For `alarm` and `all_clear`, as are `frequency_hz` and `amplitude`."""
    frequency_hz: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    amplitude: Annotated[float | None, LEFT_OUT_IF_NONE] = None
    method: Annotated[Method | None, LEFT_OUT_IF_NONE] = None
    """The model that converged or was contradicted. Left out where the setting of that name is "taps"."""
    process: Annotated[Process | None, LEFT_OUT_IF_NONE] = None
    """The process model at that sample, if there was one. `changed` carries the one that no longer holds."""


class Trace(Result):
    """The estimate after each of some samples, as columns. Values are null while warming up."""

    sample: list[int]
    d: list[int | None]
    m: list[int | None]
    snr_db: list[float | None]


class Taps(Result):
    """An impulse response from tap 0, with standard errors."""

    taps: list[float]
    std: list[float]


class Noise(Result):
    """The noise v on y obeys sum(ar[i] v[n - i]) = e[n], where e is white with this variance."""

    variance: float
    ar: list[float]


class FrequencyResponse(Result):
    """The response of `taps` to sines."""

    frequency: list[float]
    """In hertz; without a sample period, in cycles per sample as sent."""
    magnitude: list[float]
    """A ratio, not decibels."""
    phase: list[float]
    """In radians, unwrapped."""


class Model(Result):
    """The plant: `scipy.signal.lfilter(taps, 1, u) + offset` predicts y."""

    d: int
    m: int
    delay: Delay
    taps: list[float]
    """The least-squares taps of the window, from tap 0, and zero outside it."""
    std: list[float]
    offset: float
    gain: float
    """The steady-state gain: the sum of `taps`."""
    gain_std: float
    lag_seconds: float | None
    block: int = 1
    """The samples that one tap spans."""
    smooth: Taps
    """Taps under a prior that starts at the delay and decays."""
    noise: Noise
    step_response: list[float]
    frequency_response: FrequencyResponse
    modes: list[Mode]

    def to_control(self) -> Any:
        """The taps as a discrete transfer function of python-control, whose step is one tap."""
        taps = self.taps[: self.m]
        return control_library().tf(taps, [1.0] + [0.0] * (len(taps) - 1), self.lag_seconds or self.block)

    def _repr_html_(self) -> str:
        """A sentence and a table, for a notebook."""
        return model_html(self)
