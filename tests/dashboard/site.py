"""A site of loops and grid signals, a few of which are in trouble."""

import numpy as np

from harness.feeds import Watched
from harness.traffic import Remote
from lagwatch_service.simulation.histories import step_test
from lagwatch_service.simulation.loops import Process

LOOP = {"method": "process", "sample_period": 2}
TROUBLED = {
    "Alarm": ["pmu-03", "pmu-11", "pmu-17"],
    "Silent": ["FIC-240", "pmu-19"],
    "Oscillating": ["LIC-151"],
    "Blocked": ["rig-9"],
}


def build(service, loops, grids):
    rng, grid = np.random.default_rng(0), Watched(0).samples()[1]
    for number in range(loops - 3):
        session = Remote(service, f"TIC-{number:03}", LOOP)
        if number % 50 == 1:
            session.send(*step_test(rng, Process(0.5 + number / 100, 20, dead_time=5))[:2])
        else:
            session.send(np.full(40, 50.0), 80 + 0.1 * rng.normal(size=40))
    wave = np.sin(np.arange(3000) * 2 * np.pi / 60)
    Remote(service, "LIC-151", LOOP).send(50 - 5 * np.roll(wave, 10), 40 + 3 * wave + 0.1 * rng.normal(size=3000))
    Remote(service, "rig-9").send(rng.normal(size=600), rng.normal(size=600))
    for name in sorted({*(f"pmu-{number:02}" for number in range(grids)), *TROUBLED["Alarm"]} - {"pmu-19"}):
        y = grid[: 800 if name in TROUBLED["Alarm"] else 450]
        Remote(service, name, Watched.settings).send(np.full(len(y), np.nan), y)
    for name, settings in (("FIC-240", LOOP), ("pmu-19", Watched.settings)):
        session, t = Remote(service, name, settings), np.arange(900) * settings["sample_period"]
        binding = {"y": f"{name}.PV"} | ({"u": f"{name}.OP"} if settings is LOOP else {})
        service.http.put(session.path + "/signals", json=binding).raise_for_status()
        sent = {"PV": [*grid[:450], *[None] * 450], "OP": [50] * 900}
        body = [{"signal": f"{name}.{tag}", "t": t.tolist(), "value": values} for tag, values in sent.items()]
        service.http.post("/v1/readings", json=body).raise_for_status()
