"""The paper's criterion by one `lstsq` for each window. It shares no code with the engine."""

import numpy as np


def lag_matrix(u, lags):
    """Rows (u[n], ..., u[n - lags + 1]), with zeros before the start."""
    return np.column_stack([np.r_[np.zeros(lag), u[: len(u) - lag]] for lag in range(lags)])


def residuals(x, y, *, offset, forgetting=1.0):
    """{(d, m): RSS}, the sum of squares of y, and N."""
    weights = forgetting ** np.arange(len(y) - 1, -1, -1.0)
    if offset:
        x, y = x - np.average(x, axis=0, weights=weights), y - np.average(y, weights=weights)
    root = np.sqrt(weights * weights.sum() / (weights**2).sum())
    x, y, lags = x * root[:, None], y * root, x.shape[1]
    rss = {}
    for d in range(lags):
        for m in range(d + 1, lags + 1):
            taps = np.linalg.lstsq(x[:, d:m], y, rcond=None)[0]
            rss[d, m] = np.sum((y - x[:, d:m] @ taps) ** 2)
    return rss, y @ y, weights.sum() ** 2 / (weights**2).sum() - offset


def _validated(rss, k, n, s2, alpha):
    x, c = rss / n, (1 - k / n) * s2
    kappa = 2 * alpha * np.sqrt(s2 / n) * np.sqrt(max(0, alpha**2 * s2 / n + x - c / 2))
    return x - c + 2 * alpha**2 * s2 / n - kappa, x - c + 2 * alpha**2 * s2 / n + kappa


def choose(rss, total, n, *, variances=None, sharp=False, alpha=4, beta=4):
    """The estimate's fields."""
    lags = max(m for _, m in rss)

    def upper(window, s2):
        k = window[1] - window[0]
        return max(0, _validated(rss[window], k, n, s2, alpha)[1]) + (k + beta * np.sqrt(2 * k)) * s2 / n

    kept = [rss[0, lags] / (n - lags)] if variances is None else variances
    if len(kept) > 1:
        kept = [s2 for s2 in kept if all(_validated(rss[d, m], m - d, n, s2, alpha)[1] >= 0 for d, m in rss)]
    pairs = [(window, s2) for window in rss for s2 in kept]
    (d, m), s2 = min(pairs, key=lambda pair: (upper(*pair) / pair[1], pair[0][1] - pair[0][0], rss[pair[0]]))
    k, bound, power = m - d, upper((d, m), s2), (total - rss[d, m]) / n
    floor = max(0, max(0, _validated(rss[d, m], k, n, s2, alpha)[0]) + (k - beta * np.sqrt(2 * k)) * s2 / n)
    if sharp:
        x, nu = rss[d, m] - rss[0, lags], lags - k
        left = x - nu * s2 + 2 * alpha**2 * s2 + 2 * alpha * np.sqrt(s2 * max(0, alpha**2 * s2 + x - nu * s2 / 2))
        bound = (max(0, left) + k * s2 + beta * np.sqrt(2 * k) * s2) / n
    return {
        "d": d,
        "m": m,
        "snr_db": 10 * np.log10(power / bound),
        "error_bound": bound,
        "error_floor": floor,
        "signal_power": power,
        "noise_variance": s2,
        "relative_entropy": n * bound / (2 * s2),
    }


def delay_posterior(rss, total, n, s2):
    """The probability of each delay."""
    cost = np.log(n * max(1, (total / (n * s2) - 1) / 8)) / 2
    logs = {window: -value / (2 * s2) - (window[1] - window[0]) * cost for window, value in rss.items()}
    top, posterior = max(logs.values()), np.zeros(max(m for _, m in rss))
    for (d, _), log in logs.items():
        posterior[d] += np.exp(log - top)
    return posterior / posterior.sum()
