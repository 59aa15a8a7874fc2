"""Map the temperature trend of every pixel in cloudy satellite images, and fill their gaps.

python examples/trend_map.py [picture.png]
"""

import argparse
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

import householder as hh

Array = NDArray[np.floating]


def make_images(years: Array, height: int = 200, width: int = 300) -> tuple[Array, Array, Array]:
    """A float32 cube (time, row, column) with NaN for gaps, the same without, and its trend."""
    rng = np.random.default_rng(0)
    north, east = np.meshgrid(np.linspace(1, 0, height), np.linspace(0, 1.5, width), indexing="ij")

    def patch(x: float, y: float, radius: float) -> Array:
        return np.exp(-((east - x) ** 2 + (north - y) ** 2) / radius**2)

    trend = 0.09 * patch(0.4, 0.65, 0.25) - 0.09 * patch(1.05, 0.3, 0.22)
    trend[np.abs(trend) < 0.005] = 0
    weather = rng.normal(0, 0.3, (len(years), height, width))
    for image in range(1, len(years)):  # a warm season tends to follow a warm one
        weather[image] += 0.5 * weather[image - 1]
    clear = 18 - 6 * north + trend * (years - years[0])[:, None, None] + weather
    cube = clear.astype(np.float32)
    cloudiness = 0.15 + 0.7 * patch(1.25, 0.85, 0.35)
    cube[rng.random(cube.shape) < cloudiness] = np.nan
    cube[:, patch(0.3, 0.18, 0.1) > 0.4] = np.nan  # a lake, masked out of every image
    return cube, clear, trend


def draw(trend: Array, stderr: Array, image: Array, filled: Array, path: str) -> None:
    figure = Figure(figsize=(15, 3.8), layout="constrained")
    panels = [
        ("Trend, 0 unless p < 0.01", "°C a decade", 10 * trend, "RdBu_r", (-1, 1)),
        ("Standard error", "°C a decade", 10 * stderr, "magma", (0, 0.2)),
        ("The last image", "°C", image, "viridis", (11, 19)),
        ("Its gaps filled", "°C", filled, "viridis", (11, 19)),
    ]
    for index, (title, unit, values, colours, limits) in enumerate(panels, start=1):
        axes = figure.add_subplot(1, 4, index, title=title, xticks=[], yticks=[])
        shown = axes.imshow(values, cmap=colormaps[colours].with_extremes(bad="0.6"))
        shown.set_clim(*limits)
        figure.colorbar(
            shown, ax=axes, label=unit, location="bottom", shrink=0.85, ticks=MaxNLocator(4)
        )
    figure.suptitle("One straight line for each pixel (grey: no data)")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Map the trend of each pixel of made-up images.")
    parser.add_argument("picture", nargs="?", default="trend_map.png", help="where to save the map")
    path = parser.parse_args().picture

    dates = np.arange("1995-01", "2025-01", 3, dtype="datetime64[M]")
    cube, clear, true_trend = make_images(np.arange(len(dates)) / 4)

    # The cube is read where it lies, time first, and each pixel leaves out its own gaps.
    fit_lines = partial(
        hh.fit_poly, dates, cube, 1, axis=0, unit="year", center=dates[60], nan_policy="omit"
    )
    # Plain errors take each image as independent news. These allow for its likeness to the last.
    fit, plain = fit_lines(stderr="HAC"), fit_lines(stderr=True)
    assert fit.stderr is not None
    trend, stderr, pvalues = fit.coef[..., 1], fit.stderr[..., 1], fit.pvalues[..., 1]
    filled = np.where(np.isnan(cube), fit.predict(dates, axis=0), cube)

    seen = np.isfinite(stderr)
    correlation = np.corrcoef(trend[seen], true_trend[seen])[0, 1]
    trendless, gaps = seen & (true_trend == 0), seen & np.isnan(cube)
    print(f"Fitted {trend.size:,} pixels of {len(dates)} images, {np.isnan(cube).mean():.0%} gaps.")
    print(f"Pixels never seen: {np.count_nonzero(fit.nobs == 0)}")
    print(f"Correlation with the true trend: {correlation:.3f}")
    print("Pixels without a trend that get p < 0.01, as 1% should:")
    print(f"  by plain errors: {np.mean(plain.pvalues[trendless, 1] < 0.01):.1%}")
    print(f"  by Newey and West's: {np.mean(pvalues[trendless] < 0.01):.1%}")
    print(f"Typical error of a filled gap: {np.std((filled - clear)[gaps]):.2f} °C")
    draw(np.where(pvalues >= 0.01, 0, trend), stderr, cube[-1], filled[-1], path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
