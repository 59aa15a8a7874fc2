"""Prints how often a series with no trend gets p < 0.05, if its noise is autocorrelated."""

import numpy as np

import householder as hh

from .row import Array

SERIES = 20_000
LENGTHS = (40, 120, 480)
CORRELATIONS = (0.0, 0.3, 0.6, 0.9)


def trendless(m: int, correlation: float) -> Array:
    """Stationary AR(1) noise, with time first."""
    y = np.random.default_rng(m).standard_normal((m, SERIES))
    y[0] /= np.sqrt(1 - correlation**2)
    for t in range(1, m):
        y[t] += correlation * y[t - 1]
    return y


def main() -> None:
    print('| rows | correlation | `stderr=True` | `"HAC"`, default lags | m/10 lags | m/4 lags |')
    print("|---|---|---|---|---|---|")
    for m in LENGTHS:
        for correlation in CORRELATIONS:
            t, y = np.arange(m), trendless(m, correlation)
            fits = [hh.fit_poly(t, y, 1, axis=0, stderr=True)] + [
                hh.fit_poly(t, y, 1, axis=0, stderr="HAC", lags=lags)
                for lags in (None, m // 10, m // 4)
            ]
            shares = " | ".join(f"{np.mean(fit.pvalues[:, 1] < 0.05):.0%}" for fit in fits)
            print(f"| {m} | {correlation} | {shares} |")


if __name__ == "__main__":
    main()
