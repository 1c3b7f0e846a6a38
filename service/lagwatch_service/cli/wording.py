"""Put statuses, models and events into plain words."""

import math
from collections.abc import Iterator, Sequence

from lagwatch import Config, Delay, Estimate, Event, Model, Process, Status, StatusWarning

from .flags import as_flags
from .oscillation_wording import brief, is_alone, mode_text, oscillation_lines
from .process_wording import figure, process_lines


def count(number: int, noun: str) -> str:
    """Write "1 tap" or "2 taps"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def answer(
    name: str,
    status: Status,
    model: Model | None,
    process: Process | None = None,
    events: Sequence[Event] = (),
    start: float | None = None,
    *,
    told: Sequence[str] = (),
    wants_taps: bool = False,
) -> Iterator[str]:
    """Yield the lines about one file or session: any oscillations, the model that answers, and then the other.

    Args:
        start: the first sample's stamp.
        told: the process model's lines, if not the usual ones.
        wants_taps: whether to give the taps in full even where only the process model answers.
    """
    if status.oscillations is not None:
        yield from oscillation_lines(status, events, start)
        if is_alone(status):
            yield from (line for warning in status.warnings for line in warning_lines(warning))
            return
        yield ""
    process = process or status.process
    told = told or (list(process_lines(process)) if process else [status.summary] if status.summary else [])
    has_grade = process is not None and process.grade != "none"
    taps = list(_taps_lines(name, status, model, in_full=wants_taps))
    if has_grade and any(line.startswith("  delay") for line in taps):
        taps.append("The delay counts the sample that any sampled plant takes to answer. The dead time doesn't.")
    if status.config.method == "process":
        yield from told
        own = {warning.code for warning in process.warnings} if process else set()
        yield from (line for warning in status.warnings if warning.code not in own for line in warning_lines(warning))
    elif model is not None and _taps_converged(status) and not (process and process.trusted):
        yield f"The gain is {model.gain:.3g} and the delay is {_delay(model.delay)}, by the taps."
        yield from taps
        yield from ["", *(told if has_grade else told[:1])] if told else []
    elif has_grade and not (wants_taps or _taps_converged(status)):
        yield from told
        yield ""
        yield f"{name}: the taps need far more data, and add nothing to this answer. --method taps shows them."
    else:
        yield from [*told, ""] if told else []
        if has_grade and not _taps_converged(status):
            yield "The taps, which follow, need far more data. Their warnings don't affect the answer above."
        yield from taps


def _taps_converged(status: Status) -> bool:
    """Under "auto", the state may be the process model's."""
    if status.config.method == "taps":
        return status.state == "converged"
    return status.last_converged is not None and status.last_converged.run == status.run


def _taps_lines(name: str, status: Status, model: Model | None, *, in_full: bool) -> Iterator[str]:
    yield f"{name}: {_verdict(status)}"
    is_noise = not in_full and any(warning.code == "no_response" for warning in status.warnings)
    for label, text in () if is_noise else _facts(status, model):
        yield f"  {label:<9}{text}"
    for warning in status.warnings:
        yield from warning_lines(warning)


def status_line(status: Status) -> str:
    """Describe a status in one line."""
    head = f"sample {status.samples:>6,}  {status.state.replace('_', ' '):<10}"
    swings = f"  {brief(status.oscillations)}" if status.oscillations else ""
    if is_alone(status):
        return f"sample {status.samples:>6,}{swings}"
    if status.summary is not None:
        move = f"  next u {figure(status.next_move.u)}" if status.next_move and not status.next_move.done else ""
        return f"{head}{move}  {status.summary}{swings}"
    if status.estimate is None:
        return f"{head}  needs {count(status.samples_needed, 'more sample')}{swings}"
    return f"{head}  {_brief(status.estimate)}  SNR {_snr(status.estimate, status.config)}{swings}"


def event_line(kind: str, run: int, sample: int, estimate: Estimate | None, process: Process | None = None) -> str:
    """Describe an event in one line."""
    head = f"{kind} at sample {sample:,} (run {run})"
    if kind == "converged" and process is not None and process.trusted:
        return f"{head}: {process.summary}"
    return f"{head}: {_brief(estimate)}" if kind == "converged" and estimate else head


def warning_lines(warning: StatusWarning) -> Iterator[str]:
    """Yield a warning, and what it suggests."""
    yield f"Warning ({warning.code}{', blocks convergence' if warning.blocking else ''}): {warning.detail}"
    if warning.suggestion:
        yield f"  Try: {as_flags(warning.suggestion)}"


def _verdict(status: Status) -> str:
    samples = count(status.samples, "sample")
    if _taps_converged(status):
        return f"converged at sample {status.converged_at:,} of {status.samples:,}"
    if status.estimate is None:
        return f"warming up after {samples}; an estimate needs at least {status.samples_needed:,} more"
    if any(warning.blocking for warning in status.warnings):
        return f"not converged after {samples}; don't rely on this estimate, and see the warnings"
    return f"not converged after {samples}; the estimate so far:"


def _facts(status: Status, model: Model | None) -> Iterator[tuple[str, str]]:
    if (estimate := status.estimate) is not None:
        delay = estimate.delay
        spread = f"; 95% within taps {delay.low} to {delay.high}" if delay.low != delay.high else ""
        yield "delay", f"{_delay(delay)}, with probability {delay.probability:.2f}{spread}"
        if status.block > 1:
            yield "block", f"one tap is the mean of {status.block:,} samples"
        yield "window", f"taps {estimate.d} to {estimate.m - 1} (d = {estimate.d}, m = {estimate.m})"
        if model is not None:
            yield "gain", f"{model.gain:.4g} +/- {model.gain_std:.2g}"
        yield "SNR", _snr(estimate, status.config)
    unit = "cycles a sample" if status.config.sample_period is None else "Hz"
    for mode in model.modes if model else ():
        yield "mode", mode_text(mode, unit)
    if status.missing or status.outliers or status.frozen:
        frozen = f", {status.frozen:,} frozen" if status.frozen else ""
        yield "left out", f"{status.missing:,} missing, {count(status.outliers, 'outlier')}{frozen}"
    if (last := status.last_converged) is not None and last.run != status.run:
        yield "earlier", event_line("converged", last.run, last.sample, last.estimate)


def _delay(delay: Delay) -> str:
    return count(delay.lag, "tap") + ("" if delay.seconds is None else f" ({delay.seconds:.6g} s)")


def _brief(estimate: Estimate) -> str:
    return f"delay {_delay(estimate.delay)}  d* {estimate.d}  m* {estimate.m}"


def _snr(estimate: Estimate, config: Config) -> str:
    return f"{estimate.snr_db:.1f} dB (target {-10 * math.log10(config.epsilon):.1f} dB)"
