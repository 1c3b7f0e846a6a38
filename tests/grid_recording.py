"""A recording of two stations, in which a swing of 100 MW swells on one line and shows on another."""

import numpy as np

from lagwatch_service.simulation.grids import SIZE, Grid, swell

NAMES = ["North L1 P (MW)", "North L2 P (MW)", "South L1 P (MW)", "South L1 Angle (deg)"]
START = 1772359200
"""2026-03-01 10:00 UTC."""


def write_recording(path, station="North"):
    rng = np.random.default_rng(0)
    t, event = np.arange(3000) / 10, swell(3000, 1.13, 100, 110, 70, 10)
    ambient = [(Grid(rng, ((0.3, 0.09),), rate=10).read(3000) - 50) / SIZE for _ in NAMES]
    columns = [START + t, ambient[0] + 0.4 * event, ambient[1] + event, ambient[2], (ambient[3] + 70 * t) % 360 - 180]
    header = f"Time,{station},,South,\n,L1,L2,L1,L1\n,P,P,P,Angle\ns,MW,MW,MW,deg"
    np.savetxt(path, np.transpose(columns), "%.3f", ",", header=header, comments="")
    return path
