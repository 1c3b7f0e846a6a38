"""Other people's measured records, with how to read each and what is known of its plant.

They are read from the folder that LAGWATCH_TEST_DATA names. tests/README.md says where each comes from.
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagwatch import Event, Identifier, Process, fit_process
from lagwatch_service.readers import ReadOptions, read_file, regularize

FOLDER = Path(os.environ.get("LAGWATCH_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Known(NamedTuple):
    """A record. Its gain and span are published, or come from a plain least-squares fit; none means no model."""

    file: str
    u: str | None
    y: str | None
    gain: float | None = None
    span: float | None = None
    """The dead time and the lags together."""
    t: str | None = None


PLANTS = [
    Known("oven_run3.csv", "3", "2", 0.62),
    Known("oven_run2.csv", "3", "2", 0.62),
    Known("emps.mat", "vir", "qm", 0.173, 0.467),
    Known("esp32_motor.csv", "PWM", "Velocidad", 0.0445, 0.06),
    Known("hotend_cold.txt", "4", "2", 7.4, 453, t="1"),
    Known("hotend_tests.txt", "4", "2", 4.2, 266, t="1"),  # once its fan is on
    Known("box_step.csv", "control output", "box temp", 0.178, 503),
    Known("box_pid.csv", "control output", "box temp", 0.18, 534),
    Known("aero_step.csv", "motor_percent", "angulo_deg", 1.07),
    Known("buck.csv", "input", "y", -7.7),
    Known("tanks.csv", "uEst", "yEst", 4.5, 215),
    Known("tanks.csv", "uVal", "yVal", 4.5, 215),
    Known("relay.csv", "ouput", "input", 1.3, 1350),
    Known("extruder.csv", "entrada", "Data", 32.05, 343),
    Known("rc.csv", None, None, 1.0, 7.9),
    Known("flow_setpoint_steps.txt", ".MV", ".PV", 1.78),
    Known("sticky_valve.txt", ".MV", ".PV"),
    Known("aero_chirp.csv", "u_pct", "angulo_deg"),
    Known("stm32_loop.csv", "setpoint_rpm", "actual_rpm"),
    Known("flow_staircase.csv", "FIC-400B/PID1/OUT.CV %", "FIT-400B/AI1/OUT.CV gal/min"),
]

INPUTS = {
    "two_heaters.csv": ReadOptions(u="2", y="4", load=["3"], setpoint="none"),
    "winding.csv": ReadOptions(u="I1", y="T1", load=["S1", "S2", "S3", "I3"]),
    "house.csv": ReadOptions(u="P_hea", y="T_int", load=["T_ext", "I_sol"]),
    "building.csv": ReadOptions(u="Ph", y="Ti", load=["Ta"]),
    "flow_week.csv": ReadOptions(u="FV_211", y="FT_211"),
}


def read(path: Path, options: ReadOptions) -> tuple[dict[str, Any], float | None]:
    """A file's signals on an even grid, by their roles, and its period."""
    batch, period = regularize(read_file(path.read_bytes(), options), None)
    places = np.arange(len(batch)) if batch.seq is None else batch.seq - batch.seq[0]
    signals = {}
    for role, values in {"u": batch.u, "y": batch.y, **batch.further}.items():
        signals[role] = np.full(places[-1] + 1, np.nan)
        signals[role][places] = values
    return signals, period


def columns(name: str) -> tuple[Any, Any, dict[str, Any]]:
    """u, y and the loads of one of `INPUTS`."""
    signals, _ = read(FOLDER / "inputs" / name, INPUTS[name])
    loads = {role.removeprefix("load:"): values for role, values in signals.items() if role.startswith("load:")}
    return signals["u"], signals["y"], loads


def plant_signals(known: Known) -> tuple[dict[str, Any], float | None]:
    """One of `PLANTS`, as `read` gives it."""
    return read(FOLDER / "plants" / known.file, ReadOptions(u=known.u, y=known.y, t=known.t))


def model_of(known: Known) -> Process:
    """The model of one of `PLANTS`."""
    signals, period = plant_signals(known)
    return fit_process(sample_period=period, **signals)


def streamed(known: Known) -> tuple[Identifier, list[Event]]:
    """One of `PLANTS`, given to a live identifier with no setting, and the events that it caused."""
    signals, period = plant_signals(known)
    plant = Identifier({"method": "process", "sample_period": period})
    return plant, plant.update(**signals)


def span_of(found: Process) -> float:
    """The dead time and the lags together, less a lead that cancels some of them."""
    return found.dead_time + sum(found.time_constants) - max(found.lead, 0)


def is_right(found: Process, known: Known) -> bool:
    """Either grade, with the gain within 20% and the span within 30%."""
    if known.gain is None or found.grade == "none":
        return False
    return abs(found.gain / known.gain - 1) <= 0.2 and (not known.span or abs(span_of(found) / known.span - 1) <= 0.3)
