"""Fit the seasons of every pixel's greenness, through the clouds that a mask has missed.

python examples/seasons_through_clouds.py [picture.png]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import householder as hh

Array = NDArray[np.floating]


def harmonics(years: Array) -> Array:
    """A level, a trend, and cycles of a year and half a year."""
    waves = [wave(2 * np.pi * k * years) for k in (1, 2) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones_like(years), years - 2022, *waves])


def make_images(design: Array, height: int = 60, width: int = 80) -> tuple[Array, Array]:
    """A cube (time, row, column) of a vegetation index, and the true coefficients."""
    rng = np.random.default_rng(0)
    truth = rng.normal([0.55, 0.01, -0.2, 0.05, 0.03, -0.04], 0.015, (height, width, 6))
    cube = np.moveaxis(truth @ design.T, -1, 0) + rng.normal(0, 0.02, (len(design), height, width))
    missed = rng.random(cube.shape) < 0.15  # thin cloud, which only ever lowers the index
    cube[missed] *= rng.uniform(0, 0.7, np.count_nonzero(missed))
    cube[rng.random(cube.shape) < 0.3] = np.nan  # the cloud that the mask found
    return cube, truth


def draw(years: Array, series: Array, factors: Array, curves: dict[str, Array], path: str) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.add_subplot(title="One pixel", xlabel="year", ylabel="vegetation index")
    days, rejected = np.linspace(years[0], years[-1], 600), factors < 0.1
    for (label, coef), style in zip(curves.items(), ("k:", "r-", "b-"), strict=True):
        axes.plot(days, harmonics(days) @ coef, style, label=label)
    axes.plot(years[~rejected], series[~rejected], "o", color="0.4", markersize=4, label="kept")
    axes.plot(years[rejected], series[rejected], "x", color="0.4", label="rejected")
    figure.legend(loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit made-up seasonal series through clouds.")
    parser.add_argument("picture", nargs="?", default="seasons.png", help="where to save the plot")
    path = parser.parse_args().picture

    years = np.linspace(2020, 2024, 150, endpoint=False)
    design = harmonics(years)
    cube, truth = make_images(design)

    plain = hh.fit(design, cube, axis=0, nan_policy="omit")
    robust = hh.fit_robust(design, cube, loss="bisquare", axis=0, nan_policy="omit", residuals=True)
    assert robust.robust_weights is not None and robust.iterations is not None

    print(f"Fitted {truth[..., 0].size:,} pixels, in {robust.iterations.mean():.0f} steps each.")
    coefs = {"truth": truth, "least squares": plain.coef, "bisquare": robust.coef}
    for name in ("least squares", "bisquare"):
        error = (coefs[name] - truth) @ design.T
        print(f"Error of the curves, {name}: {np.sqrt(np.mean(error**2)):.4f}")
    curves = {name: coef[0, 0] for name, coef in coefs.items()}
    draw(years, cube[:, 0, 0], robust.robust_weights[:, 0, 0], curves, path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
