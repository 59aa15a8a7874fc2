"""Map the temperature trend of every pixel in a stack of cloudy satellite images.

python examples/trend_map.py [picture.png]
"""

import argparse

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

import householder as hh

Array = NDArray[np.floating]


def make_images(years: Array, height: int = 200, width: int = 300) -> tuple[Array, Array]:
    """A float32 cube (time, row, column) with NaN for gaps, and its true trend in °C a year."""
    rng = np.random.default_rng(0)
    north, east = np.meshgrid(np.linspace(1, 0, height), np.linspace(0, 1.5, width), indexing="ij")

    def patch(x: float, y: float, radius: float) -> Array:
        return np.exp(-((east - x) ** 2 + (north - y) ** 2) / radius**2)

    trend = 0.01 + 0.09 * patch(0.4, 0.65, 0.25) - 0.09 * patch(1.05, 0.3, 0.22)
    cube = 18 - 6 * north + trend * (years - years[0])[:, None, None]
    cube += rng.normal(0, 0.4, cube.shape)
    cloudiness = 0.15 + 0.7 * patch(1.25, 0.85, 0.35)
    cube[rng.random(cube.shape) < cloudiness] = np.nan
    cube[:, patch(0.3, 0.18, 0.1) > 0.4] = np.nan  # a lake, masked out of every image
    return cube.astype(np.float32), trend


def draw(trend: Array, stderr: Array, counts: NDArray[np.integer], path: str) -> None:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    panels = [
        ("Trend", "°C a decade", 10 * trend, "RdBu_r", (-1, 1)),
        ("Standard error", "°C a decade", 10 * stderr, "magma", (0, 0.2)),
        ("Clear images", "count", np.where(counts > 0, counts, np.nan), "viridis", (0, None)),
    ]
    for index, (title, unit, values, colours, limits) in enumerate(panels, start=1):
        axes = figure.add_subplot(1, 3, index, title=title, xticks=[], yticks=[])
        image = axes.imshow(values, cmap=colormaps[colours].with_extremes(bad="0.6"))
        image.set_clim(*limits)
        figure.colorbar(
            image, ax=axes, label=unit, location="bottom", shrink=0.85, ticks=MaxNLocator(4)
        )
    figure.suptitle("One straight line for each pixel (grey: no data)")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Map the trend of each pixel of made-up images.")
    parser.add_argument("picture", nargs="?", default="trend_map.png", help="where to save the map")
    path = parser.parse_args().picture

    dates = np.arange("1995-01", "2025-01", 3, dtype="datetime64[M]")
    cube, true_trend = make_images(np.arange(len(dates)) / 4)

    # The cube is read where it lies, time first, and each pixel leaves out its own gaps.
    fit = hh.fit_poly(
        dates, cube, 1, axis=0, unit="year", center=dates[60], nan_policy="omit", stderr=True
    )
    assert fit.stderr is not None
    trend, stderr = fit.coef[..., 1], fit.stderr[..., 1]

    seen = np.isfinite(stderr)
    correlation = np.corrcoef(trend[seen], true_trend[seen])[0, 1]
    covered = np.abs(trend - true_trend)[seen] < 2 * stderr[seen]
    print(f"Fitted {trend.size:,} pixels of {len(dates)} images, {np.isnan(cube).mean():.0%} gaps.")
    print(f"Pixels never seen: {np.count_nonzero(fit.nobs == 0)}")
    print(f"Correlation with the true trend: {correlation:.3f}")
    print(f"Trends that differ from 0 at the 1% level: {np.mean(fit.pvalues[seen, 1] < 0.01):.0%}")
    print(f"Within two standard errors of it: {covered.mean():.1%}")
    draw(trend, stderr, fit.nobs, path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
