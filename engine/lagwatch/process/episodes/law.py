"""Tell what a controller does by itself from what it does when it is asked to move y."""

import numpy as np

from ...record import Floats

_LAWFUL = 0.7
"""A law on y explains under half of u's changes where the setpoint keeps moving, and mostly over 95% at rest."""
_PLAIN_LAW = 0.8
"""The correlation between the noise in u and in y from which a proportional gain can be read."""


def explained(columns: Floats, target: Floats) -> float:
    """The share of a signal's variance that some others, one in each row, explain."""
    columns, target = columns - columns.mean(axis=1, keepdims=True), target - target.mean()
    sizes = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    if not sizes.any() or not target.any():
        return 0.0
    columns, target = columns[sizes > 0] / sizes[sizes > 0, None], target / np.sqrt(target @ target)
    reach = columns @ target
    return float(reach @ np.linalg.solve(columns @ columns.T + 1e-10 * np.eye(len(columns)), reach))


def is_lawful(u: Floats, y: Floats) -> bool:
    """Whether a PID law with a setpoint that rests explains most of u's changes."""
    return len(u) > 12 and explained(np.array([y[3:], y[2:-1], y[1:-2], y[:-3]]), u[3:] - u[2:-1]) > _LAWFUL


def only_answers(u: Floats, y: Floats, before: slice, after: slice) -> bool:
    """Whether u met a shift of y as it meets y's noise: a load, under a controller with little integral action."""
    du, dy = (np.concatenate([np.diff(values[before]), np.diff(values[after])]) for values in (u, y))
    if abs(du @ dy) <= _PLAIN_LAW * np.sqrt(du @ du) * np.sqrt(dy @ dy):
        return False
    shift_u, shift_y = (values[after].mean() - values[before].mean() for values in (u, y))
    return bool(shift_u * np.sign(shift_y * (du @ dy)) > 0.5 * abs(shift_y * (du @ dy) / (dy @ dy)))


def y_moves_first(u: Floats, y: Floats) -> bool:
    """Whether y is a quarter of the way to its furthest before u is."""
    u_away, y_away = np.abs(u - u[0]), np.abs(y - y[: max(len(y) // 8, 1)].mean())
    return bool(np.argmax(y_away > y_away.max() / 4) < np.argmax(u_away > u_away.max() / 4))
