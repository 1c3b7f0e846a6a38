"""How results show in a notebook: a sentence and a table, in which users' text stays text."""

from collections.abc import Iterable
from html import escape
from typing import Any

Rows = list[tuple[str, str]]


def table(sentence: str, rows: Iterable[tuple[str, str]]) -> str:
    """The classes keep a notebook from setting what stands between two dollar signs as mathematics."""
    cells = "".join(
        f'<tr><th>{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>' for name, text in rows
    )
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(sentence)}</p><table>{cells}</table></div>'


def model_html(model: Any) -> str:
    """For the taps' `Model`."""
    rows = [("gain", f"{model.gain:.4g} ± {model.gain_std:.2g}"), *_taps(model), *_modes(model.modes)]
    return table(f"The gain is {model.gain:.3g} and the delay is {_delay(model)}, by the taps.", rows)


def status_html(status: Any) -> str:
    """For a `Status`. Its process model follows in a table of its own."""
    rows = [("samples", f"{status.samples:,}, with {status.missing:,} missing")]
    rows += _taps(status.estimate) if status.estimate else []
    if swings := status.oscillations:
        rows += _modes(swings.modes) + [("alarm", f"{one.kind} at {one.frequency_hz:.3g} Hz") for one in swings.alarms]
    shown = status.process.warnings if status.process else []
    rows += [(warning.code, warning.detail) for warning in status.warnings if warning not in shown]
    sentence = f"Converged at sample {status.converged_at:,}." if status.converged_at else "Not converged yet."
    if status.process is None:
        return table(status.summary or sentence, rows)
    return table(sentence, rows) + str(status.process._repr_html_())


def _delay(found: Any) -> str:
    samples = found.delay.lag * (found.block or 1)
    seconds = "" if found.delay.seconds is None else f" ({found.delay.seconds:.6g} s)"
    return f"{samples:,} sample{'s' * (samples != 1)}{seconds}"


def _taps(found: Any) -> Rows:
    delay = f"{_delay(found)}, with probability {found.delay.probability:.2f}"
    return [("delay", delay), ("taps", f"{found.d} to {found.m - 1}")]


def _modes(modes: Any) -> Rows:
    return [("mode", f"frequency {mode.frequency_hz:.3g}, damping {mode.damping_ratio:.1%}") for mode in modes]
