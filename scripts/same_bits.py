"""Shows that a change has moved no bit of any result, on a sample of every route.

python scripts/same_bits.py digests.json   records the sample if the file is new, else compares
"""

import hashlib
import json
import os
import sys
import warnings
from pathlib import Path

import numpy as np

import householder as hh
from householder._runtime.routes import routes, supported_options

SHAPES = [(1, 4, 4), (37, 3, 3), (37, 12, 12), (37, 16, 4), (37, 5, 9), (9, 300, 11), (1, 90, 90)]
SHAPES += [(1, 400, 70), (1, 30, 80), (2, 9000, 3), (200, 5, 5), (1, 200, 200)]
VECTORS = {"vector": True, "on_singular": "nan"}
REFINED = {"refine": True, "on_singular": "nan"}


def calls(rng, dtype, count, m, n):
    a, y = (rng.standard_normal((count, m, n, 2)) @ [1, 1j] for _ in range(2))
    a, y = (part.astype(dtype) if dtype in "FD" else part.real.astype(dtype) for part in (a, y))
    a[::3, :, -1], a[1::4] = a[::3, :, 0], a[1::4] * 1e-25
    b, y, x = y, y[..., 0], np.arange(m)
    gaps = np.where(rng.random(y.shape) < 0.1, y.dtype.type(np.nan), y)
    weights, many = rng.uniform(0.1, 1, y.shape), np.tile(y, (130, 1))
    square = a[:, :n, :m] * (10.0 ** rng.integers(-4, 5, min(m, n))).astype(dtype)
    sides, labels = b[:, :n], np.minimum(rng.integers(0, 20, m), 5)
    yield "solve", lambda: hh.solve(square, sides[..., :1], on_singular="zero")
    yield "solve sides", lambda: hh.solve(square, sides, on_singular="nan")
    yield "triangular", lambda: hh.solve_triangular(square, sides, adjoint=True, on_singular="nan")
    yield "lstsq", lambda: hh.lstsq(a, y, vector=True)[:3]
    yield "lstsq sides", lambda: hh.lstsq(a, b, 1e-4)[:3]
    yield "shared", lambda: hh.fit(a[-1], many, stderr=True)
    yield "weights", lambda: hh.fit(a, gaps, weights=weights, nan_policy="omit", cov=True)
    yield "stiff", lambda: hh.fit(a, y, weights=weights**30)
    yield "ridge", lambda: hh.fit(a, y, ridge=np.arange(n))
    yield "poly", lambda: hh.fit_poly(x, gaps, 2, nan_policy="omit", stderr=True)
    yield "groups", lambda: hh.fit_groups(a[-1], y[-1], labels, weights=weights[0])[1]
    yield "rolling", lambda: hh.fit_rolling(a[:, :300, :5], y[:, :300], 7)
    yield "Accumulator", lambda: hh.Accumulator().add(a, y).add(a, y).fit()
    yield "qr", lambda: hh.qr(a, positive=True)
    yield "pivoted", lambda: hh.qr(a, pivoting=True)
    yield "apply_q", lambda: hh.factor(a).apply_q(b)
    yield "reflect", lambda: hh.reflect(hh.reflector(y).omega, b, vector=False)
    yield "inv", lambda: [hh.inv(square, on_singular="nan")]
    yield "pinv", lambda: [hh.pinv(a[:, :100])]
    yield "factored", lambda: [hh.factor(square).solve(sides[..., 0], **VECTORS)]
    yield "pivoted solve", lambda: [hh.factor(a[..., :m], pivoting=True).solve(y, **VECTORS)]
    yield "long rows", lambda: hh.lstsq(a[-1, :, :3].T, y[-1, : min(n, 3)])[:3]
    yield "rows", lambda: hh.fit(a, y, residuals=True, leverage=True, r2=True)
    yield "sandwich", lambda: hh.fit(a, gaps, nan_policy="omit", stderr="HC3", leverage=True)
    yield "refine", lambda: (hh.lstsq(a, b, refine=True).x, hh.solve(square, sides, **REFINED))
    yield "cube", lambda: hh.fit(a[-1], np.tile(gaps, (60, 1)), nan_policy="omit", stderr=True)
    yield "window rows", lambda: hh.fit_rolling(a[:, :99, :3], y[:, :99], 9, leverage=True)
    if dtype in "fd" and n < 20:
        yield "robust", lambda: hh.fit_robust(a, y, stderr=True)
        yield "robust cube", lambda: hh.fit_robust(a[-1], many[:130], loss="bisquare")
        yield "bounded", lambda: hh.fit_bounded(a, y, lower=0, upper=0.3)
        yield "nnls cube", lambda: hh.nnls(a[-1], many[:130], vector=True)
        curves = np.exp(-x / m) + y / 50
        yield "curve", lambda: hh.fit_curve(decay, x / m, curves, [2, 2], stderr=True, loss="huber")


def decay(x, height, rate):
    return height * np.exp(-rate * x)


def digest(result):
    parts = vars(result).values() if isinstance(result, hh.Fit) else result
    return hashlib.sha256(
        b"".join(np.asarray(p).tobytes() for p in parts if p is not None)
    ).hexdigest()


def main(path):
    warnings.simplefilter("ignore")
    with routes() as taken:
        found = {
            f"{hh.config()['isa']} {dtype} {shape} {name}": digest(call())
            for dtype in os.environ.get("TYPES", "fdFD")
            for shape in SHAPES
            for name, call in calls(np.random.default_rng(0), dtype, *shape)
        }
    if missed := supported_options().keys() - {job.route for job in taken}:
        print("The sample took none of these routes:", *sorted(missed))
    if not path.exists():
        path.write_text(json.dumps(found, indent=0))
        return
    recorded = json.loads(path.read_text())
    moved = [case for case in found if found[case] != recorded[case]]
    print(*moved, f"{len(moved)} of {len(found)} results differ", sep="\n")
    sys.exit(bool(moved))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
