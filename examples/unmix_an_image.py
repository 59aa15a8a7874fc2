"""Unmix each pixel of a hyperspectral image into shares of water, plants and soil that sum to one.

python examples/unmix_an_image.py [picture.png]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import householder as hh

Array = NDArray[np.floating]

MATERIALS = ["Water", "Plants", "Soil"]
MICRONS = np.linspace(0.4, 2.4, 60)


def make_spectra() -> Array:
    """Made-up reflectances, with a column for each material."""

    def band(center: float, width: float) -> Array:
        return np.exp(-(((MICRONS - center) / width) ** 2))

    water = 0.02 + 0.08 * band(0.45, 0.2)
    plants = 0.04 + 0.06 * band(0.55, 0.05) + 0.45 * band(1.0, 0.3) + 0.25 * band(1.65, 0.2)
    soil = 0.08 + 0.3 * band(1.7, 0.9)
    return np.column_stack([water, plants, soil])


def make_shares(height: int = 160, width: int = 240) -> Array:
    """A river through fields, as (row, column, material)."""
    north, east = np.meshgrid(np.linspace(1, 0, height), np.linspace(0, 1.5, width), indexing="ij")
    water = np.clip(1.6 - 14 * np.abs(north - 0.5 - 0.2 * np.sin(5 * east)), 0, 1)
    cover = np.clip(0.5 + 0.9 * np.sin(9 * east) * np.cos(7 * north), 0, 1)
    return np.stack([water, (1 - water) * cover, (1 - water) * (1 - cover)], axis=-1)


def draw(shares: Array, path: str) -> None:
    figure = Figure(figsize=(13, 3.4), layout="constrained")
    for index, colours in enumerate(["Blues", "Greens", "Oranges"]):
        axes = figure.add_subplot(1, 3, index + 1, title=MATERIALS[index], xticks=[], yticks=[])
        image = axes.imshow(shares[..., index], cmap=colours, vmin=0, vmax=1)
        figure.colorbar(image, ax=axes, label="share", shrink=0.7)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Unmix a made-up hyperspectral image.")
    parser.add_argument("picture", nargs="?", default="shares.png", help="where to save the maps")
    path = parser.parse_args().picture

    spectra, truth = make_spectra(), make_shares()
    cube = np.einsum("bm,rcm->brc", spectra, truth)  # bands first, as sensors store them
    cube += np.random.default_rng(0).normal(0, 0.02, cube.shape)

    shares = hh.fit_bounded(spectra, cube, total=1, axis=0).coef
    unbounded = hh.fit(spectra, cube, axis=0).coef

    for name, coef in ("Shares", shares), ("Least squares", unbounded):
        negative = (coef < 0).any(axis=-1).mean()
        print(f"{name}: error {np.std(coef - truth):.3f}, negative in {negative:.0%} of the pixels")
    print(f"Largest departure from a sum of one: {np.abs(shares.sum(axis=-1) - 1).max():.1e}")
    draw(shares, path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
