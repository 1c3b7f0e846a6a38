"""The paper's method: M. Shamsi and S. Beheshti, arXiv:2210.01279. Numbers in brackets are its equations.

The plant is y(n) = sum of theta(i) u(n - i), plus white noise (1, 3). A *window* (d, m) is the model whose taps lie at
lags d to m - 1 (8). Read in this order:

    scatter     the sums of products of the rows, which hold A'A and A'y of (19) for every window
    fit         the least-squares taps of one window (19)
    lattice     the output error (29) of every window, updated with each row (48)
    criterion   Theorem 1's bounds (36 to 41), the best window (42), the noise search (46) and the stop (62)

Two modules go beyond the paper. `whitening` filters the rows so that coloured noise becomes the white noise that the
paper assumes, and `delay` gives a posterior of the delay beside the paper's d*.

    The paper             Here
    M                     lags, from the setting max_length
    N                     effective_rows
    m - d                 k, or taps
    N x(d, m)             RSS, the residual sum of squares
    sigma^2               noise_variance
    z's two bounds        error_bound and error_floor
"""
