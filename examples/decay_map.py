"""Map the decay time of every pixel in a series of images, as in relaxometry or lifetime imaging.

python examples/decay_map.py [picture.png]
"""

import argparse

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import NDArray

import householder as hh

Array = NDArray[np.floating]
NOISE = 8


def decay(t: Array, height: Array, tau: Array, base: Array) -> Array:
    return height * np.exp(-t / tau) + base


def make_images(times: Array, size: int = 192) -> tuple[Array, Array]:
    """A float32 cube (time, row, column) of a phantom with six vials, and its true decay times."""
    rng = np.random.default_rng(0)
    axis = np.linspace(-1, 1, size)
    place = axis + 1j * axis[:, None]
    tau = np.where(np.abs(place) < 0.9, 70 + 15 * place.real, np.nan)
    for index, vial in enumerate([25, 40, 55, 90, 110, 130]):
        tau[np.abs(place - 0.55 * np.exp(1j * np.pi * index / 3)) < 0.2] = vial
    height = 1000 - 400 * np.abs(place - 0.3) ** 2  # the coil sees some parts better
    cube = decay(times[:, None, None], height, tau, np.full_like(tau, 40))
    return (cube + rng.normal(0, NOISE, cube.shape)).astype(np.float32), tau


def draw(tau: Array, stderr: Array, path: str) -> None:
    figure = Figure(figsize=(9.5, 4.2), layout="constrained")
    panels = [("Decay time", tau, "viridis"), ("Standard error", stderr, "magma")]
    for index, (title, values, colours) in enumerate(panels, start=1):
        axes = figure.add_subplot(1, 2, index, title=title, xticks=[], yticks=[])
        image = axes.imshow(values, cmap=colormaps[colours].with_extremes(bad="0.6"), vmin=0)
        figure.colorbar(image, ax=axes, label="ms")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Map the decay times of made-up images.")
    parser.add_argument("picture", nargs="?", default="decay_map.png", help="where to save the map")
    path = parser.parse_args().picture

    times = np.linspace(10, 320, 32)
    cube, true_tau = make_images(times)

    # One start serves all pixels. Those outside the phantom hold NaN, and get NaN.
    fit = hh.fit_curve(
        decay, times, cube, [500, 50, 0], axis=0, bounds=([0, 1, -np.inf], np.inf), stderr=True,
        progress=True,
    )  # fmt: skip
    assert fit.stderr is not None
    assert fit.converged is not None
    tau, stderr, inside = fit.coef[..., 1], fit.stderr[..., 1], np.isfinite(true_tau)

    covered = np.abs(tau - true_tau)[inside] < 2 * stderr[inside]
    print(f"Fitted {np.count_nonzero(inside):,} pixels of {len(times)} images.")
    print(f"Converged: {fit.converged[inside].mean():.1%}")
    print(f"Within two standard errors of the true time: {covered.mean():.1%}")
    draw(tau, stderr, path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
