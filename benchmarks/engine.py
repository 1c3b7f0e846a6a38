"""What a sample costs the engine, on one thread, beside adaptive filters that fit one fixed window."""

import os
import platform
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import psutil
from llvmlite.binding import get_host_cpu_features
from threadpoolctl import threadpool_limits

from lagwatch import Config, Identifier, warm_up
from lagwatch.taps.core import lattice
from lagwatch_service.simulation import histories, loops, plants

from .common import main, table

Feed = Callable[[Any, Any], Any]


def _race(count: int, rounds: int, **runners: tuple[Feed, Any, Any, int]) -> dict[str, float]:
    """Microseconds a sample. The runners take turns, so that a machine whose speed wanders treats them alike.

    Each is (feed, u, y, thinning), and feeds `count / thinning` samples a round.
    """
    spent = dict.fromkeys(runners, 0.0)
    for turn in range(rounds):
        for name, (feed, u, y, thinning) in runners.items():
            size = max(8, count // thinning)
            part, start = slice(turn * size, (turn + 1) * size), time.thread_time()
            feed(u[part], y[part])
            spent[name] += (time.thread_time() - start) / size
    return {name: 1e6 * total / rounds for name, total in spent.items()}


def _one_by_one(update: Feed) -> Feed:
    def feed(u: Any, y: Any) -> None:
        for pair in zip(u.tolist(), y.tolist(), strict=True):
            update(*pair)

    return feed


def _padasip(lags: int) -> Feed:
    import padasip

    peer, row = padasip.filters.FilterRLS(lags, mu=1.0, w="zeros"), np.zeros(lags)

    def update(u: float, y: float) -> None:
        row[1:], row[0] = row[:-1], u
        peer.adapt(y, row)

    return _one_by_one(update)


def _data(count: int, noise: str = "white") -> tuple[Any, Any]:
    return plants.simulate(np.random.default_rng(0), plants.system_two(3, 28), count, 20, noise=noise)[:2]


def peers() -> None:
    """Every window against one, from the first sample on, refreshes included."""
    from pyroomacoustics.adaptive import RLS, BlockRLS

    u, y = _data(100_000)
    rows = []
    # No peer forgets, as Lagwatch doesn't by default. That costs the same, and with forgetting BlockRLS diverges.
    for lags in (32, 64, 128, 256, 512):
        slow = max(1, lags // 128) ** 2
        cost = _race(
            2000,
            50,
            ours=(Identifier(Config(max_length=lags)).update, u, y, 1),
            rls=(_one_by_one(RLS(lags, lmbd=1.0, dtype=np.float64).update), u, y, 2 * slow),
            block=(_one_by_one(BlockRLS(lags, lmbd=1.0, dtype=np.float64).update), u, y, 2 * slow),
            padasip=(_padasip(lags), u, y, 20 * slow),
        )
        windows = lags * (lags + 1) // 2
        rows.append((lags, f"{windows:,}", *cost.values(), cost["ours"] / cost["rls"], 1e3 * cost["ours"] / windows))
    header = [
        "`max_length`",
        "Windows",
        "Lagwatch",
        "`RLS`",
        "`BlockRLS`",
        "padasip",
        "Lagwatch / `RLS`",
        "ns a window",
    ]
    table("Microseconds a sample, over a session's first 100,000", header, rows)


def instruction_sets() -> None:
    """At 128 lags: as compiled for this processor, and for AVX2 alone. Each runs in a process of its own."""
    features = get_host_cpu_features()
    sets = {"AVX-512" if features.get("avx512f") else "AVX2" if features.get("avx2") else platform.machine(): {}}
    if features.get("avx512f"):
        sets["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    command = [sys.executable, "-c", "from benchmarks.engine import _against_rls; print(*_against_rls())"]
    rows = [
        (name, *map(float, subprocess.check_output(command, env=os.environ | variables).split()))
        for name, variables in sets.items()
    ]
    header = ["Compiled for", "Lagwatch", "Its lattice alone", "`RLS`", "Lagwatch / `RLS`", "The lattice / `RLS`"]
    table("Microseconds a sample at 128 lags", header, rows)


def _against_rls() -> tuple[float, ...]:
    from pyroomacoustics.adaptive import RLS

    (u, y), spare = _data(200_000), Identifier()
    spare.update(u[:5000], y[:5000])
    _lattice_alone(spare._taps.machine.state, y[:1])
    with threadpool_limits(1):
        ours, alone, rls = _race(
            1000,
            200,
            ours=(Identifier().update, u, y, 1),
            alone=(lambda _, y: _lattice_alone(spare._taps.machine.state, y), u, y, 1),
            rls=(_one_by_one(RLS(128, lmbd=1.0, dtype=np.float64).update), u, y, 2),
        ).values()
    return ours, alone, rls, ours / rls, alone / rls


@numba.njit(_nrt=False)
def _lattice_alone(state: Any, y: Any) -> None:
    for value in y:
        lattice.pass_row(state, value, True)


def cases() -> None:
    """Other kinds of session, against a healthy one."""
    count, rng = 50_000, np.random.default_rng(0)
    u, y = _data(count)
    lossy, blocked = np.where(rng.random(count) < 0.02, np.nan, u), plants.hopeless(rng, count)
    runners = {
        "healthy": (Identifier().update, u, y, 1),
        "healthy, one sample a call": (_one_by_one(Identifier().update), u, y, 1),
        "coloured noise": (Identifier().update, *_data(count, "ar"), 1),
        "2% of u lost": (Identifier().update, lossy, y, 1),
    }
    runners |= {f"blocked: {name}": (Identifier().update, *data[:2], 1) for name, data in blocked.items()}
    cost = _race(2000, count // 2000, **runners)
    rows = [(name, value, value / cost["healthy"]) for name, value in cost.items()]
    table("Default settings, 50,000 samples", ["Session", "Microseconds a sample", "Against healthy"], rows)


def loop_logs(runs: int = 4) -> None:
    """Loops under control against white noise. A history has load upsets, setpoint moves and a shutdown."""
    count, rows = 50_000, []
    white = _data(count)

    def history(rng: Any) -> tuple[Any, Any]:
        log = histories.history(rng, moves=12, length=1250, process=loops.Process(2, 30, 5, 5))
        return log.u, log.y

    def loop(rng: Any, *, moves: bool) -> tuple[Any, Any]:
        return loops.in_automatic(rng, loops.random_process(rng, 20, 200), count, setpoint_moves=moves)

    kinds = {"at rest": partial(loop, moves=False), "setpoint moves": partial(loop, moves=True), "a history": history}
    for name, make in kinds.items():
        costs = np.zeros(3)
        for seed in range(runs):
            u, y = make(np.random.default_rng(seed))
            costs += list(
                _race(
                    1000,
                    count // 1000,
                    white=(Identifier().update, *white, 1),
                    fixed=(Identifier().update, u, y, 1),
                    auto=(Identifier(Config(decimate="auto")).update, u, y, 1),
                ).values()
            )
        rows.append((name, *costs[1:] / costs[0]))
    table(f"Cost against white noise, {runs} logs of {count:,} samples a row", ["Log", "Default", '"auto"'], rows)


def growth() -> None:
    """Neither time nor memory may grow with the number of samples."""
    u, y = _data(1_000_000)
    plant, young, rows = Identifier(), Identifier(), []
    young.update(u[:20_000], y[:20_000])
    tracemalloc.start()
    for end in (100_000, 500_000, 1_000_000):
        while plant.samples < end - 20_000:
            plant.update(u[plant.samples :][:1000], y[plant.samples :][:1000])
        rest = u[plant.samples :], y[plant.samples :]
        cost = _race(1000, 20, old=(plant.update, *rest, 1), young=(young.copy().update, u[20_000:], y[20_000:], 1))
        memory = f"{tracemalloc.get_traced_memory()[0] / 1e3:.0f}", f"{psutil.Process().memory_info().rss / 1e6:.1f}"
        rows.append((f"{end:,}", cost["old"] / cost["young"], *memory, f"{len(plant.to_bytes()) / 1e3:.0f}"))
    tracemalloc.stop()
    header = [
        "Samples",
        "Cost against 20,000 samples",
        "Allocated since the start, KB",
        "Process, MB",
        "Saved state, KB",
    ]
    table("One default session as it ages", header, rows)


if __name__ == "__main__":
    warm_up()
    with threadpool_limits(1):
        main(__doc__, instruction_sets, peers, cases, loop_logs, growth)
