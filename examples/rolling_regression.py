"""Follow a made-up share's beta, its sensitivity to the market, through a rolling window."""

import numpy as np

import householder as hh

DAYS, WINDOW = 1500, np.timedelta64(25, "W")


def main() -> None:
    rng = np.random.default_rng(0)
    true_beta = np.repeat([0.8, 1.5, 1.1], DAYS // 3)
    market = rng.normal(0, 0.01, DAYS)
    share = 0.0002 + true_beta * market + rng.normal(0, 0.005, DAYS)
    share[rng.random(DAYS) < 0.03] = np.nan  # days without a trade
    share[260] = 1e12  # a corrupt record: it spoils the windows that hold it, and no later one

    dates = np.busday_offset("2019-01-02", np.arange(DAYS))
    design = np.column_stack([np.ones(DAYS), market])
    fit = hh.fit_rolling(
        design, share, WINDOW, by=dates, min_rows=60, nan_policy="omit", stderr=True, r2=True
    )
    assert fit.stderr is not None and fit.r2 is not None

    print(f"Each fit covers the last {WINDOW}.\n")
    print("          true beta  fitted  standard error    r2  rows used")
    for day in range(249, DAYS, 250):
        beta, stderr, r2 = fit.coef[day, 1], fit.stderr[day, 1], fit.r2[day]
        estimates = f"{beta:8.3f}{stderr:16.3f}{r2:6.2f}"
        print(f"day {day + 1:4}{true_beta[day]:11.2f}{estimates}{fit.nobs[day]:11}")


if __name__ == "__main__":
    main()
