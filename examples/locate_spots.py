"""Locate single molecules from photon counts, far more finely than the camera's pixels.

python examples/locate_spots.py [picture.png]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import householder as hh

Array = NDArray[np.floating]
SIDE, MIDDLE = 9, 4  # each spot is cut out in a square of so many pixels
ROWS, COLUMNS = np.ogrid[:SIDE, :SIDE]
WIDTH, BACKGROUND = 1.2, 3


def spot(
    pixel: tuple[Array, Array],
    photons: Array,
    y0: Array,
    x0: Array,
    width: Array,
    background: Array,
) -> Array:
    y, x = pixel
    shape = np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))
    return photons * shape / (2 * np.pi * width**2) + background


def make_spots(count: int = 20_000) -> tuple[NDArray[np.uint16], Array]:
    """Counts (spot, row, column) of molecules on two close rings, and their true parameters."""
    rng = np.random.default_rng(0)
    place = rng.choice([0.45, 0.9], count) * np.exp(2j * np.pi * rng.random(count))
    photons = 200 * 25 ** rng.random(count)
    truth = np.broadcast_arrays(
        photons, MIDDLE + place.imag, MIDDLE + place.real, WIDTH, BACKGROUND
    )
    mean = spot((ROWS, COLUMNS), *np.array(truth)[..., None, None])
    return rng.poisson(mean).astype(np.uint16), np.transpose(truth)


def compare_by_brightness(photons: Array, error: Array, stderr: Array) -> Array:
    """For six groups of spots: the photons, the true scatter, and the one that the fits expect."""
    groups = np.array_split(np.argsort(photons), 6)
    return np.sqrt([[np.mean(v[group] ** 2) for v in (photons, error, stderr)] for group in groups])


def draw(counts: NDArray[np.uint16], place: Array, table: Array, path: str) -> None:
    figure = Figure(figsize=(12, 4), layout="constrained")
    camera, located, precision = figure.subplots(1, 3)
    camera.imshow(counts.sum(axis=0), cmap="gray")
    camera.set(title="All the counts, added up", xlabel="pixels")
    near = (MIDDLE - 1.5, MIDDLE + 1.5)
    located.hist2d(place[:, 1], place[:, 0], bins=120, range=(near, near), cmap="hot")
    located.set(title="Where the fits put them", xlabel="pixels", aspect=1, ylim=near[::-1])
    photons, scatter, expected = table.T
    precision.plot(photons, expected, label="standard error")
    precision.plot(photons, scatter, "ko", label="true scatter")
    precision.set(title="Precision", xlabel="photons", ylabel="pixels", ylim=(0, None))
    precision.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description="Locate made-up spots from their counts.")
    parser.add_argument("picture", nargs="?", default="spots.png", help="where to save the picture")
    path = parser.parse_args().picture

    counts, truth = make_spots()

    # Each spot starts in the middle of its square, with half of its counts.
    start = np.tile([0, MIDDLE, MIDDLE, 1.5, 5], (len(counts), 1))
    start[:, 0] = counts.sum(axis=(1, 2)) / 2
    fit = hh.fit_curve(
        spot, (ROWS, COLUMNS), counts, start, axis=(1, 2), loss="poisson", bounds=(0, np.inf),
        stderr=True,
    )  # fmt: skip
    assert fit.stderr is not None
    assert fit.converged is not None
    place, stderr = fit.coef[:, 1:3], fit.stderr[:, 1:3]
    error = place - truth[:, 1:3]

    print(f"Located {len(counts):,} spots of {SIDE}x{SIDE} pixels.")
    print(f"Converged: {fit.converged.mean():.1%}")
    print(f"Within two standard errors of the true place: {(abs(error) < 2 * stderr).mean():.1%}")
    table = compare_by_brightness(truth[:, 0], error, stderr)
    for photons, scatter, expected in table:
        print(f"Photons: {photons:5.0f}, true scatter {scatter:.4f}, standard error {expected:.4f}")
    draw(counts, place, table, path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
