"""A `Process` in a notebook: as a table, and as a Plotly figure."""

from html import escape
from typing import Any

from ..display import table
from .results import Overlay, Process
from .wording import figure as number


def as_html(process: Process) -> str:
    """The sentence, the figures if there is a grade, and the warnings."""
    unit = process.unit
    rows: list[tuple[str, str]] = [("grade", process.grade)]
    if process.grade != "none":
        rows += [
            ("gain", f"{number(process.gain)} ± {number(process.gain_std)}"),
            ("dead time", f"{number(process.dead_time)} ± {number(process.dead_time_std)} {unit}"),
            ("time constants", ", ".join(f"{number(lag)} {unit}" for lag in process.time_constants) or "none"),
            ("fit", f"{process.fit:.1%} of y's variance"),
        ]
    for name, found in (("tuning", process.tuning), ("cautious tuning", process.cautious_tuning)):
        if found is not None:
            rows.append((name, f"Kp {number(found.kp)}, Ti {number(found.ti)} {unit}, Td {number(found.td)} {unit}"))
    for load in process.loads:
        rows.append((f"load {load.name}", f"gain {number(load.gain)} ({load.grade})" if load.used else "not used"))
    rows += [(warning.code, warning.detail) for warning in process.warnings]
    return table(process.summary, rows)


def figure(process: Process, overlay: Overlay | None) -> Any:
    """y and the model above, u below, and a band for each episode that is less than the whole record."""
    from plotly.subplots import make_subplots

    if overlay is None:
        raise ValueError("this result doesn't hold its record; call fit_process on the samples to plot them")

    def when(sample: int) -> float:
        return sample if process.sample_period is None else (sample - 1) * process.sample_period

    time = [when(sample) for sample in overlay.sample]
    drawn = make_subplots(rows=2, shared_xaxes=True, row_heights=[0.7, 0.3], vertical_spacing=0.04)
    drawn.add_scatter(x=time, y=overlay.y, name="y", mode="lines", row=1, col=1)
    drawn.add_scatter(x=time, y=overlay.response, name="model", mode="lines", row=1, col=1)
    drawn.add_scatter(x=time, y=overlay.u, name="u", mode="lines", line_shape="hv", row=2, col=1)
    for episode in process.episodes:
        if episode.last - episode.first < overlay.sample[-1] - overlay.sample[0]:
            colour = "green" if episode.used else "grey"
            drawn.add_vrect(x0=when(episode.first), x1=when(episode.last), fillcolor=colour, opacity=0.12, line_width=0)
    drawn.update_xaxes(title_text="sample" if process.sample_period is None else "seconds", row=2, col=1)
    return drawn.update_layout(title={"text": escape(process.summary, quote=False), "font": {"size": 13}})
