"""Put a process model, and settings for it, into plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

from lagwatch import Process, Tuning
from lagwatch.process.results import Actuator, Controller, Load

_MOST_EPISODES = 8


@dataclass(frozen=True)
class Faceplate:
    """What a controller needs to know: the spans that it takes as 100%, where it works in percent."""

    u_span: float | None = None
    y_span: float | None = None

    @property
    def is_scaled(self) -> bool:
        """Whether a span was given. The other signal is then taken to be in percent already."""
        return self.u_span is not None or self.y_span is not None

    def settings(self, tuning: Tuning | Controller, unit: str) -> dict[str, float | str | None]:
        """A tuning in each form that controllers take. What needs seconds is None where times are in samples."""
        gain, ti, td = tuning.kp * (self.y_span or 100) / (self.u_span or 100), tuning.ti, tuning.td
        minutes = ti / 60 if ti and unit == "s" else None
        return {
            "action": "reverse" if gain > 0 else "direct",
            "gain": abs(gain),
            "band_percent": 100 / abs(gain) if gain else None,
            "ti": ti,
            "td": td,
            "ti_minutes": minutes,
            "td_minutes": td / 60 if unit == "s" else None,
            "repeats_a_minute": minutes and 1 / minutes,
            "ki": abs(gain) / ti if ti else 0.0,
            "kd": abs(gain) * td,
        }


def figure(value: float, digits: int = 3) -> str:
    """So many significant digits, written out unless that would take many zeros."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def process_lines(
    process: Process, tuning: Tuning | None = None, faceplate: Faceplate | None = None, scored: str | None = None
) -> Iterator[str]:
    """The sentence, and a labelled line for each fact. `tuning` replaces the advised one."""
    yield process.summary
    facts = list(_facts(process, tuning, faceplate or Faceplate(), scored)) if process.grade != "none" else []
    for index, warning in enumerate(process.warnings):
        if index and warning.blocking and process.warnings[0].code == "other_input":
            continue  # the column that was left out is the cause of these
        # The sentence has given the first reason for a refusal.
        is_told = index == 0 and warning.blocking and process.grade == "none"
        text = warning.detail.partition(". ")[2] if is_told else warning.detail
        label = "to do" if is_told else "limit" if warning.blocking else "note"
        facts += [(label, text.replace("u_before", "--u-before"))] * bool(text)
    for label, text in facts:
        yield f"  {label:<9}{text}"


def _facts(process: Process, tuning: Tuning | None, plate: Faceplate, scored: str | None) -> Iterator[tuple[str, str]]:
    unit = process.unit
    errors = f"gain +/- {figure(process.gain_std, 2)}, dead time +/- {figure(process.dead_time_std, 2)} {unit}"
    yield "fit", f"{process.fit:.1%} of y's variance; {errors}"
    held_out = None if process.validation is None else f"{process.validation:.1%} on a part that was held out"
    if checks := [check for check in (held_out, scored) if check]:
        yield "check", "; ".join(checks)
    if tuning := tuning or process.tuning or process.cautious_tuning:
        sensitivity = f"maximum sensitivity {tuning.max_sensitivity:.2f}"
        yield "tuning" if process.trusted else "cautious", f"{_pid(tuning, unit)}; {sensitivity}"
        yield from (("", line) for line in _as_entered(tuning, unit, plate))
    if (present := process.controller) is not None:
        robustness = present.max_sensitivity
        verdict = "unstable on this model" if robustness is None else f"maximum sensitivity {robustness:.2f}"
        yield "in use", f"{_pid(present, unit)}; {verdict}"
    if process.actuator is not None:
        yield "actuator", "; ".join(_actuator(process.actuator))
    if process.drift:
        yield "drift", f"y moves by {figure(process.drift)} with no cause in the log, which the fit doesn't count"
    for load in process.loads:
        yield from _load(load, unit)
    if len(process.episodes) > 1:
        used = [f"{each.first}-{each.last}" for each in process.episodes if each.used]
        shown = ", ".join(used[-_MOST_EPISODES:])
        which = "samples" if len(used) <= _MOST_EPISODES else "the latest at samples"
        yield "episodes", f"{len(used)} of {len(process.episodes)} used: {which} {shown}"


def _pid(tuning: Tuning | Controller, unit: str) -> str:
    integral = "no integral action" if tuning.ti is None else f"Ti {figure(tuning.ti)} {unit}"
    return f"Kp {figure(tuning.kp)}, {integral}" + (f", Td {figure(tuning.td)} {unit}" if tuning.td else "")


def _as_entered(tuning: Tuning, unit: str, plate: Faceplate) -> Iterator[str]:
    forms = plate.settings(tuning, unit)
    shown = {name: figure(value) for name, value in forms.items() if isinstance(value, float)}
    parallel = f"as parallel gains, Ki {shown['ki']}" + (f" and Kd {shown['kd']}" if tuning.td else "")
    scaled = f"in percent of span, gain {shown['gain']}; " * plate.is_scaled
    yield f"{forms['action']} acting; {scaled}as a band, {shown['band_percent']}%; {parallel}"
    if unit == "s" and tuning.ti >= 1:
        derivative = f"; Td {shown['td_minutes']} min" if tuning.td else ""
        yield f"in minutes, Ti {shown['ti_minutes']}, or {shown['repeats_a_minute']} repeats a minute{derivative}"
    if tuning.overshoot is not None and tuning.settling_time is not None and tuning.output_move is not None:
        step = f"overshoots by {tuning.overshoot:.0%}, settles in {figure(tuning.settling_time)} {unit}"
        yield f"a setpoint step of 1 {step}, and moves u by up to {figure(abs(tuning.output_move))}"


def _actuator(found: Actuator) -> Iterator[str]:
    limits = [f"{word} {figure(at)}" for word, at in (("above", found.low), ("below", found.high)) if at is not None]
    if limits:
        yield f"u acts only {' and '.join(limits)}"
    if found.slack is not None:
        yield f"u loses {figure(found.slack)} to slack at each reversal"
    if found.friction is not None:
        yield f"dry friction takes {figure(found.friction)} of u"
    if found.knee is not None and found.gain_above is not None and found.gain_below is not None:
        above, knee, below = map(figure, (found.gain_above, found.knee, found.gain_below))
        yield f"the gain is {above} above u = {knee}, and {below} below"


def _load(load: Load, unit: str) -> Iterator[tuple[str, str]]:
    if not load.used:
        yield "load", f"{load.name}: not used, since y shows no answer to it"
        return
    parts = [f"{'slope' if load.integrating else 'gain'} {figure(load.gain)} +/- {figure(load.gain_std, 2)}"]
    parts.append(f"dead time {figure(load.dead_time)} {unit}")
    if lags := load.time_constants:
        parts.append(f"lag{'s' * (len(lags) > 1)} {' and '.join(map(figure, lags))} {unit}")
    grade = {"trusted": "", "approximate": " (approximate)", "none": " (don't rely on it)"}[load.grade]
    yield "load", f"{load.name}: {', '.join(parts)}{grade}"
    if (ahead := load.feedforward) is not None:
        times = ", ".join(f"{name} {figure(ahead[name])} {unit}" for name in ("lead", "lag", "delay"))
        yield "", f"feedforward: gain {figure(ahead.gain)}, {times}"
    elif load.reason:
        yield "", f"no feedforward: {load.reason[0].lower()}{load.reason[1:]}"
