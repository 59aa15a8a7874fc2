"""Seeded generators of square systems as users build them, and the measure of their answers.

Each takes a random generator and a count, and returns `(a, b)` in double precision.
"""

import decimal
import math

import numpy as np


def _random_sides(rng, a):
    return a, rng.standard_normal(a.shape[:-1])


def homography_system(source, target):
    """The eight unknowns of the projective map between two sets of four points."""
    (x, y), (u, v) = np.moveaxis(source, -1, 0), np.moveaxis(target, -1, 0)
    one, zero = np.ones_like(x), np.zeros_like(x)
    across = np.stack([x, y, one, zero, zero, zero, -u * x, -u * y], axis=-1)
    down = np.stack([zero, zero, zero, x, y, one, -v * x, -v * y], axis=-1)
    return np.concatenate([across, down], axis=-2), np.concatenate([u, v], axis=-1)


def homography(rng, count):
    """From an image's corners, in pixels."""
    size = rng.choice([640.0, 1280, 4096], (count, 1, 1)) * [1, 0.5625]
    corners = size * [[0, 0], [1, 0], [1, 1], [0, 1]]
    return homography_system(corners, corners + size * rng.uniform(-0.1, 0.1, (count, 4, 2)))


def _bordered(block, border):
    """The saddle-point matrix [[block, borderᵀ], [border, 0]]."""
    corner = np.zeros((len(block), border.shape[1], border.shape[1]))
    return np.block([[block, border.mT], [border, corner]])


def _distances(first, second):
    return np.sqrt(((first[:, :, None] - second[:, None]) ** 2).sum(-1))


def ordinary_kriging(rng, count, points=9):
    """An exponential variogram whose sill is in any units."""
    places = rng.uniform(0, 1000, (count, points + 1, 2))
    sill = 10 ** rng.uniform(-9, 9, (count, 1, 1))
    gamma = sill * -np.expm1(-_distances(places[:, 1:], places) / 400)
    a = _bordered(gamma[..., 1:], np.ones((count, 1, points)))
    return a, np.concatenate([gamma[..., 0], np.ones((count, 1))], axis=1)


def thin_plate_spline(rng, count, points=10):
    """Landmarks in pixels, with the affine part as the border."""
    places = rng.uniform(0, 2000, (count, points, 2))
    r = _distances(places, places)
    border = np.concatenate([np.ones((count, 1, points)), places.mT], axis=1)
    b = np.concatenate([rng.normal(0, 20, (count, points)), np.zeros((count, 3))], axis=1)
    return _bordered(r**2 * np.log(r + (r == 0)), border), b


def interior_point(rng, count, unknowns=7, constraints=3):
    """A step of a barrier method near its end, where the diagonal spans many decades."""
    root = rng.standard_normal((count, unknowns, unknowns))
    barrier = 10 ** rng.uniform(-6, 6, (count, unknowns, 1)) * np.eye(unknowns)
    border = rng.standard_normal((count, constraints, unknowns))
    return _random_sides(rng, _bordered(root @ root.mT + barrier, border))


def trajectory_matrix(duration, order=4):
    """A polynomial's first `order` derivatives, at time 0 and at `duration`."""
    powers, derivatives = np.arange(2 * order), np.arange(order)[:, None]
    falling = np.array([[math.perm(p, d) for p in powers] for d in range(order)], float)
    duration = np.asarray(duration)[..., None, None]
    end = falling * duration ** np.maximum(powers - derivatives, 0)
    return np.concatenate([np.broadcast_to(falling * (powers == derivatives), end.shape), end], -2)


def trajectory(rng, count):
    """Segments of least snap, from a hundredth of a second to half a minute."""
    return _random_sides(rng, trajectory_matrix(10 ** rng.uniform(-2, 1.5, count)))


def rest_to_rest(rng, count):
    """Quintic segments that start and end at rest, so that some coefficients are exactly 0."""
    a, b = _random_sides(rng, trajectory_matrix(10 ** rng.uniform(-2, 1.5, count), 3))
    return a, b * [1, 0, 0, 1, 0, 0]


def cantilever_matrix(lengths, rigidities):
    """Beam elements along the last axis, with a deflection and a turn at each free node."""
    shape = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    *batch, elements = lengths.shape
    a = np.zeros((*batch, 2 * elements + 2, 2 * elements + 2))
    for k in range(elements):
        length, rigidity = lengths[..., k, None, None], rigidities[..., k, None, None]
        arms = length ** np.array([0, 1, 0, 1])
        a[..., 2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += (
            rigidity / length**3 * shape * arms * arms.mT
        )
    return a[..., 2:, 2:]


def beam(rng, count, elements=4):
    """A steel cantilever in newtons and millimetres."""
    draws = [(rng.uniform(200, 3000, count), rng.uniform(6, 8, count)) for _ in range(elements)]
    lengths, decades = np.moveaxis(draws, 0, -1)
    loads = rng.normal(0, 1000, (count, 2 * elements)) * np.tile([1, 0], elements)
    return cantilever_matrix(lengths, 2.1e5 * 10**decades), loads


def springs_with_penalty(rng, count, n=12):
    """A chain whose ends are held by a penalty of 1e12 on the diagonal."""
    links = np.diff(np.eye(n), axis=0)
    a = links.T @ (10 ** rng.uniform(0, 3, (count, n - 1, 1)) * links)
    a[:, [0, -1], [0, -1]] += 1e12
    return _random_sides(rng, a)


def circuit(rng, count, nodes=8):
    """Nodal analysis of a ring with chords, from ohms to megohms, with one voltage source."""
    ends = np.array([(i, (i + step) % nodes) for i in range(nodes) for step in (1, 3)])
    links = (np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]])[:, 1:]
    block = links.T @ (10 ** rng.uniform(-6, 0, (count, len(links), 1)) * links)
    a = _bordered(block, np.broadcast_to(np.eye(nodes - 1)[nodes // 2], (count, 1, nodes - 1)))
    return a, rng.uniform(1, 12, (count, 1)) * np.eye(nodes)[-1]


def gaussian_kernel(rng, count, points=12):
    """A narrow kernel, whose far entries fall through the whole range of the type."""
    places = np.cumsum(rng.uniform(0.5, 2, (count, points, 1)), axis=1)
    return _random_sides(rng, np.exp(-(_distances(places, places) ** 2)) + 1e-3 * np.eye(points))


def pose(rng, count):
    """Rigid motions in millimetres, whose quarter turns leave cos(π/2) for a zero."""
    a = np.tile(np.eye(4), (count, 1, 1))
    for i, j in ((0, 1), (1, 2)):
        angle, turn = rng.integers(0, 8, count) * np.pi / 4, np.tile(np.eye(4), (count, 1, 1))
        turn[:, i, i] = turn[:, j, j] = np.cos(angle)
        turn[:, i, j], turn[:, j, i] = -np.sin(angle), np.sin(angle)
        a = a @ turn
    a[:, :3, 3] = rng.normal(0, 1e4, (count, 3))
    return a, np.concatenate([rng.normal(0, 1e4, (count, 3)), np.ones((count, 1))], axis=1)


def dense(rng, count, n=5):
    return _random_sides(rng, rng.standard_normal((count, n, n)))


def sparse(rng, count, n=10):
    """About three entries to a row, in shuffled rows."""
    a = rng.standard_normal((count, n, n)) * (rng.random((count, n, n)) < 2 / n)
    a[:, range(n), range(n)] = rng.uniform(1, 3, (count, n))
    order = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
    return _random_sides(rng, np.take_along_axis(a, order[..., None], 1))


def triangles(rng, count, n=10):
    """Cholesky factors of covariances, some of them transposed."""
    samples = rng.standard_normal((count, n, n + 2))
    lower = np.linalg.cholesky(samples @ samples.mT)
    return _random_sides(rng, np.where(rng.random((count, 1, 1)) < 0.7, lower, lower.mT))


def _unit_loads(rng, a):
    return a, np.eye(a.shape[-1])[rng.integers(a.shape[-1], size=len(a))]


def wild_sparse(rng, count, n=20, decades=6):
    """One unit load on a network whose entries each have a scale of their own."""
    order = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
    a = (np.eye(n)[order] + (rng.random((count, n, n)) < 2 / n)) * rng.normal(size=(count, n, n))
    return _unit_loads(rng, a * 10 ** rng.uniform(-decades, decades, (count, n, n)))


def birth_death_matrix(up, down):
    """The balance of a Markov chain's flows, whose last row instead makes the shares sum to 1."""
    n = up.shape[-1] + 1
    rates = np.zeros((*up.shape[:-1], n, n))
    rates[..., range(n - 1), range(1, n)], rates[..., range(1, n), range(n - 1)] = up, down
    a = rates.mT - rates.sum(-1)[..., None] * np.eye(n)
    a[..., -1, :] = 1
    return a


def markov_chain(rng, count, n=12, decades=1):
    """The steady state of a queue, or its response to a source in one state."""
    up, down = 10 ** rng.uniform(-decades, decades, (2, count, n - 1))
    a, b = _unit_loads(rng, birth_death_matrix(up, down))
    b[::2] = np.eye(n)[-1]
    return a, b


def recurrence(rng, count, n=16):
    """A filter of second order, growing or dying out, and its response to one impulse."""
    first, second = rng.choice([-1, 1], (2, count, 1, 1)) * 10 ** rng.uniform(
        -1, 1, (2, count, 1, 1)
    )
    return _unit_loads(rng, np.eye(n) - first * np.eye(n, k=-1) - second * np.eye(n, k=-2))


def long_beam(rng, count, elements=12):
    """A unit load on a cantilever in metres, which in single precision is ill-conditioned."""
    lengths = np.repeat(rng.uniform(0.05, 2, (count, 1)), elements, axis=1)
    return _unit_loads(rng, cantilever_matrix(lengths, rng.uniform(1e6, 2e6, (count, elements))))


def in_any_units(generator, decades=6):
    """The same problems with each equation and each unknown in units of its own."""

    def generate(rng, count, **sizes):
        a, b = generator(rng, count, **sizes)
        rows, columns = 10 ** rng.uniform(-decades, decades, (2, *b.shape))
        return a * rows[..., None] * columns[:, None], b * rows

    return generate


SYSTEMS = {
    generator.__name__: generator
    for generator in (
        homography, ordinary_kriging, thin_plate_spline, interior_point, trajectory, rest_to_rest,
        beam, springs_with_penalty, circuit, gaussian_kernel, pose, dense, sparse, wild_sparse,
        markov_chain, recurrence, long_beam,
    )
}  # fmt: skip
SYSTEMS |= {
    f"{generator.__name__}_in_any_units": in_any_units(generator)
    for generator in (dense, sparse, gaussian_kernel, pose, ordinary_kriging)
}


def _balancing_columns(sizes):
    """Column factors that, with row factors, bring the non-zero entries' mean exponent to 0."""
    present, logs = (sizes > 0) * 1.0, np.log2(np.where(sizes > 0, sizes, 1))
    row_logs, row_counts = logs.sum(-1), present.sum(-1)
    column_logs, column_counts = logs.sum(-2), present.sum(-2)
    columns = np.zeros_like(column_logs)
    for _ in range(10):
        rows = -(row_logs + np.einsum("...ij,...j->...i", present, columns)) / row_counts
        columns = -(column_logs + np.einsum("...ij,...i->...j", present, rows)) / column_counts
    return 2**columns


def backward_error(a, b, x):
    """Each system's max |b - Ax| / (|A||x| + |b|), in epsilons of `x`'s type; Inf for NaN.

    Where a denominator all but vanishes, it gains ‖Aᵢ‖‖x‖∞ of the balanced system (Arioli, Demmel
    and Duff 1989).
    """
    eps, wide = np.finfo(x.dtype).eps, np.result_type(x.dtype, np.longdouble)
    a, b, x = a.astype(wide), b.astype(wide), x.astype(wide)
    columns = _balancing_columns(np.abs(a).astype(float))
    with np.errstate(all="ignore"):
        terms = a * x[..., None, :]
        bound = np.abs(terms).sum(-1) + np.abs(b)
        floor = (np.abs(a) * columns[..., None, :]).max(-1) * np.abs(x / columns).max(-1)[..., None]
        bound = np.where(bound < 1000 * eps * floor, bound + floor, bound)
        error = (np.abs(b - terms.sum(-1)) / bound).max(-1) / eps
    return np.nan_to_num(error.astype(float), nan=np.inf, posinf=np.inf)


def exact_solution(a, b):
    """One system's, by elimination with 120 digits, rounded to double precision."""
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        a, b = np.asarray(a, complex), np.asarray(b, complex)
        if a.imag.any() or b.imag.any():
            parts = np.block([[a.real, -a.imag], [a.imag, a.real]]), np.append(b.real, b.imag)
            return [1, 1j] @ exact_solution(*parts).reshape(2, -1)
    with decimal.localcontext(prec=120):
        rows = np.frompyfunc(decimal.Decimal, 1, 1)(np.column_stack([a, b]).real.astype(float))
        for k in range(len(rows)):
            pivot = k + np.argmax(np.abs(rows[k:, k]))
            rows[[k, pivot]] = rows[[pivot, k]]
            others = (rows[:, k] != 0) & (np.arange(len(rows)) != k)
            rows[others, k:] -= np.outer(rows[others, k] / rows[k, k], rows[k, k:])
        return (rows[:, -1] / rows.diagonal()).astype(float)


def forward_error(x, exact):
    """Relative to each solution's largest entry; Inf for NaN."""
    return np.nan_to_num(np.abs(x - exact).max(-1) / np.abs(exact).max(-1), nan=np.inf)
