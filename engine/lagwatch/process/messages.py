"""The process model's warnings. Each says what is wrong in its first sentence, and then what to do."""

from collections.abc import Iterator

from ..result_base import StatusWarning
from .interpretation import Reading
from .results import Actuator
from .wording import duration, figure, listed, rate

_STEP_TEST = "Put the loop in manual, wait until y is steady, step u, and log until y is steady again."
_MORE_STEPS = "Make larger steps or more of them, in both directions, and let y settle after each."
_SMALLER_STEPS = "Make smaller steps about the level at which the loop will run."


def blocking(code: str, detail: str) -> StatusWarning:
    """A warning that withholds `trusted`."""
    return StatusWarning(code=code, blocking=True, detail=detail)


def remark(code: str, detail: str) -> StatusWarning:
    """A warning that doesn't."""
    return StatusWarning(code=code, blocking=False, detail=detail)


TOO_SHORT = blocking("too_few_samples", f"Too few samples have both u and y. {_STEP_TEST}")
STILL_INPUT = blocking(
    "input_still",
    f"u never moves. {_STEP_TEST} If u was stepped just as the log began, give its earlier value as u_before.",
)
STILL_OUTPUT = blocking(
    "no_response", "y never moves. Check that it is the right signal and that its sensor works, or make a larger step."
)
UNTUNABLE = blocking(
    "poor_fit",
    f"The model answers quick changes so much more than slow ones that no PID setting suits it. {_STEP_TEST}",
)
POOR_FIT = blocking(
    "poor_fit",
    "u explains too little of how y moves. Check that these are the right signals. Then make steps that move y well "
    "beyond its own wandering, fit a stretch that no load upsets, or name the loads.",
)
LOOSE_FIT = blocking("poor_fit", f"y follows the moves of u too loosely to show the plant. {_MORE_STEPS}")
COINCIDENCE = blocking(
    "coincidence", "y may have moved this way by chance. Step u back, and once more each way, to see whether y follows."
)
DIRECTION_UNCLEAR = blocking(
    "direction_unclear",
    'y follows u at once, so either may be driving the other. Step u in manual, or set loop to "open" if u is not a '
    "controller's output.",
)
ONE_FREQUENCY = blocking(
    "one_frequency", f"u swings at one frequency, which many plants would answer alike. {_STEP_TEST}"
)
STEP_NOT_LOGGED = blocking(
    "step_not_logged", "u moved during a gap in its log, so the dead time is unknown. Repeat the step."
)
STICKS = blocking(
    "nonlinear",
    "y jumps while u only creeps, as when a valve sticks and then slips. Have the valve checked, and then step u in "
    "manual by more than it sticks.",
)
TURNS_ROUND = blocking("nonlinear", f"y turns round within u's range, so no one gain serves. {_SMALLER_STEPS}")
NOT_LINEAR = blocking("nonlinear", f"No linear model follows y closely. {_SMALLER_STEPS}")
TOO_UNCERTAIN = blocking("uncertain", f"The record leaves the gain or the timing too uncertain. {_MORE_STEPS}")
ROUGH = blocking("uncertain", f"The record shows the gain or the timing only roughly. {_MORE_STEPS}")
FEW_COUNTS = blocking(
    "uncertain", "y moves by only a few counts of its sensor, or by one jump that may be a count. Make a larger step."
)
FEW_MOVES = blocking("uncertain", f"Too few moves confirm the model. {_MORE_STEPS}")
DRIFT_OR_LAG = blocking(
    "uncertain",
    "y drifts the way that u climbs, so the drift may be a slow part of the response, and the gain larger. "
    "Move u back as well.",
)
BRIEF_RAMP = blocking(
    "uncertain", "y is seen to ramp only briefly, as the start of any slow response does. Log for longer."
)
NEARLY_SETTLED = blocking(
    "not_settled",
    "The test ends before y settles, so the last of the gain is taken on trust. Log until y has nearly stopped.",
)
STILL_RAMPS = remark(
    "not_settled",
    "y still ramps as the test ends. A lag far longer than the test would look the same, and needs the same tuning.",
)


def controller_seen(setpoint_moves: bool, may_be_open: bool) -> StatusWarning:
    """For a log in which u is little but a function of y."""
    cause = "u only answers y, as a controller does while its setpoint rests"
    if setpoint_moves:
        cause = "u mostly answers y, and the setpoint's moves are lost in that"
    return blocking(
        "controller_seen",
        f"{cause}, so the log doesn't show the plant. Step the setpoint a few times, or the output in manual."
        + ' If u is not a controller\'s output, set loop to "open".' * may_be_open,
    )


def unstable(growth_time: float, period: float | None) -> StatusWarning:
    """For a plant that runs away by a factor of e in so many samples."""
    return blocking(
        "unstable",
        f"The plant is unstable: left alone, y would run away, with a pole at about {rate(1 / growth_time, period)}. "
        "Lagwatch has no model or tuning for such a plant. Don't put the loop in manual.",
    )


def y_leads(samples: float, period: float | None) -> StatusWarning:
    """For a y that comes before u."""
    return blocking(
        "y_leads_u",
        f"y moves {duration(samples, period)} before u does. Either the two signals' clocks differ, or u and y are "
        "swapped.",
    )


def move_together(inputs: list[str | None]) -> StatusWarning:
    """For inputs that can't be told apart, with None for u. It blocks if u is among them."""
    names = ["u" if name is None else f'"{name}"' for name in inputs] + ["the others"] * (len(inputs) < 2)
    detail = f"The inputs {listed(names)} move together, so their effects can't be told apart. Move each on its own."
    return StatusWarning(code="inputs_move_together", blocking=None in inputs, detail=detail)


def only_the_slope(reading: Reading, period: float | None) -> StatusWarning:
    """For a test that ends long before y settles."""
    return blocking(
        "not_settled",
        "The test ends before y settles, so its final gain is only known to be at least "
        f"{figure(abs(reading.least_gain or 0))} in size. After a dead time of "
        f"{duration(reading.plant.dead_time, period)}, y ramps at {rate(reading.plant.gain, period)} for one unit of "
        "u, and a tuning needs no more. For the gain, log until y has nearly stopped.",
    )


def departures(reading: Reading, period: float | None, wide: bool) -> Iterator[StatusWarning]:
    """How the plant departs from one linear model. `wide` says that the gain's error is too wide for trust."""
    unit, actuator = (period or 1) ** reading.plant.integrators, reading.actuator
    if reading.gains is not None:
        low, high = (figure(gain / unit) for gain in reading.gains)
        found = f"The gain runs from {low} to {high} over the range of u"
        if actuator is not None and actuator.knee is not None:
            below, above = (figure((gain or 0) / unit) for gain in (actuator.gain_below, actuator.gain_above))
            found = f"The gain is {below} below u = {figure(actuator.knee)} and {above} above it"
        detail = f"{found}. The model has the average, and the tuning holds them all."
        yield StatusWarning(code="nonlinear", blocking=wide, detail=detail)
    elif actuator is not None:
        yield remark("nonlinear", _of_actuator(actuator))
    if reading.dead_times is not None:
        low, high = (duration(time, period) for time in reading.dead_times)
        detail = f"The dead time runs from {low} to {high} with the level of u. The tuning holds the longest."
        yield blocking("dead_time_varies", detail)
    if reading.change is not None:
        sample, earlier = reading.change
        when = f"sample {sample:,}" + (f", {duration(sample - 1, period)} into the record" if period else "")
        yield blocking(
            "plant_changed",
            f"The gain changed from {figure(earlier / unit)} to {figure(reading.plant.gain / unit)} at {when}. The "
            "model is today's, and the tuning holds both. Fit only the stretch since then for a tighter one.",
        )


def _of_actuator(actuator: Actuator) -> str:
    if actuator.slack is not None:
        return (
            f"u has a slack of {figure(actuator.slack)}: on each reversal it moves so far before y answers. The model "
            "holds beyond that. Under control, y may hunt about the setpoint."
        )
    if actuator.friction is not None:
        return f"Dry friction takes {figure(actuator.friction)} of u while y moves. The model holds beyond that."
    ends = (("below", actuator.low), ("above", actuator.high))
    beyond = " or ".join(f"{side} {figure(end)}" for side, end in ends if end is not None)
    return f"u has no further effect {beyond}. The model holds within that range."
