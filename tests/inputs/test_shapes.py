"""Broadcasting, the reading of `b` as vectors or matrices, and shape errors."""

import numpy as np
import pytest
from support import CALLS, assert_close, easy_system

import householder as hh

# Each returns its `b` when `a` is a batch of identity matrices, up to the signs of a reflection.
SOLVERS = {
    "solve": hh.solve,
    "lstsq": lambda a, b, **options: hh.lstsq(a, b, **options).x,
    "solve_triangular": hh.solve_triangular,
    "Factorization.solve": lambda a, b, **options: hh.factor(a).solve(b, **options),
    "apply_q": lambda a, b, **options: hh.factor(a).apply_q(b, **options),
    "reflect": lambda a, b, **options: np.abs(hh.reflect(a[..., 0], b, **options)),
}
each_solver = pytest.mark.parametrize("name", SOLVERS)


def identities_and_counts(a_shape, b_shape):
    a = np.broadcast_to(np.eye(a_shape[-1]), a_shape).copy()
    return a, np.arange(1.0, np.prod(b_shape) + 1).reshape(b_shape)


@each_solver
@pytest.mark.parametrize(
    ("a_shape", "b_shape", "vector", "x_shape"),
    [
        ((3, 3), (3,), None, (3,)),
        ((3, 3), (3, 3), None, (3, 3)),
        ((3, 3), (5, 3, 2), None, (5, 3, 2)),
        ((3, 3), (5, 3), True, (5, 3)),
        ((3, 3, 3), (3,), None, (3, 3)),
        ((5, 3, 3), (5, 3), None, (5, 3)),
        ((5, 3, 3), (1, 3), None, (5, 3)),
        ((5, 3, 3), (5, 3, 1), None, (5, 3, 1)),
        ((5, 3, 3), (3, 2), False, (5, 3, 2)),
        ((5, 3, 3), (4, 5, 3), True, (4, 5, 3)),
        ((4, 5, 3, 3), (3, 2), None, (4, 5, 3, 2)),
        ((2, 3, 3, 3), (2, 3, 3), None, (2, 3, 3)),  # as matrices, the batches would not broadcast
        ((2, 2, 2), (2, 2), True, (2, 2)),
        ((2, 2, 2), (2, 2), False, (2, 2, 2)),
    ],
)
def test_reading_of_b_without_a_warning(name, a_shape, b_shape, vector, x_shape):
    a, b = identities_and_counts(a_shape, b_shape)
    assert_close(SOLVERS[name](a, b, vector=vector), np.broadcast_to(b, x_shape))


@each_solver
@pytest.mark.parametrize("a_shape", [(2, 2, 2), (3, 3, 3, 3)])
def test_ambiguous_b_is_read_as_vectors_with_a_warning(name, a_shape):
    a, b = identities_and_counts(a_shape, a_shape[:-1])
    with pytest.warns(UserWarning, match="vector=") as warnings:
        x = SOLVERS[name](a, b)
    assert_close(x, b)
    assert [warning.filename for warning in warnings] == [__file__]


@pytest.mark.parametrize("name", ["solve", "lstsq", "solve_triangular", "Factorization.solve"])
@pytest.mark.parametrize(
    ("a_shape", "b_shape", "vector", "other_reading_fits"),
    [
        ((3, 3), (4,), None, False),
        ((3, 3), (1,), None, False),
        ((3, 3), (4, 2), None, False),
        ((3, 3), (), None, False),
        ((5, 3, 3), (4, 3), None, False),
        ((5, 3, 3), (4, 3, 2), None, False),
        ((3, 3), (5, 3), None, True),
        ((5, 3, 3), (3, 2), None, True),
        ((3, 3), (3, 2), True, True),
        ((3, 3), (3,), False, True),
    ],
)
def test_shape_error_names_both_shapes(name, a_shape, b_shape, vector, other_reading_fits):
    with pytest.raises(np.linalg.LinAlgError) as caught:
        SOLVERS[name](*identities_and_counts(a_shape, b_shape), vector=vector)
    message = str(caught.value)
    assert str(a_shape) in message and str(b_shape) in message
    assert "vector=" in message or not other_reading_fits


@pytest.mark.parametrize("a", [1.0, np.ones(3)], ids=["scalar", "vector"])
def test_a_needs_two_axes(a):
    for solver in (hh.solve, hh.lstsq, hh.solve_triangular):
        with pytest.raises(np.linalg.LinAlgError):
            solver(a, np.ones(3))
    for function in (hh.qr, hh.factor):
        with pytest.raises(np.linalg.LinAlgError):
            function(a)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize(
    ("a_batch", "b_batch"),
    [
        ((), (19,)),
        ((19,), ()),
        ((5, 1), (7,)),
        ((1, 7), (5, 7)),
        ((3, 1, 2), (4, 1)),
        ((2, 1, 2) * 4, (2, 1, 1) * 4),
    ],
)
def test_batches_broadcast_like_one_system_at_a_time(isa, rng, name, a_batch, b_batch):
    a, b = easy_system(rng, a_batch, 5, 3, 2, float)[0], rng.standard_normal((*b_batch, 5, 2))
    batch = np.broadcast_shapes(a_batch, b_batch)
    every_a, every_b = np.broadcast_to(a, (*batch, 5, 3)), np.broadcast_to(b, (*batch, 5, 2))
    singles = [CALLS[name](every_a[index], every_b[index]) for index in np.ndindex(batch)]
    expected = [np.reshape(f, (*batch, *np.shape(f[0]))) for f in zip(*singles, strict=True)]
    for how, system in [("implicit", (a, b)), ("zero strides", (every_a, every_b))]:
        for field, reference in zip(CALLS[name](*system), expected, strict=True):
            # The factors of `a` alone have the batch of `a` alone.
            assert_close(np.broadcast_to(field, reference.shape) * 1.0, reference, how)
    assert [f.shape for f in CALLS[name](every_a, every_b)] == [f.shape for f in expected]


@pytest.mark.parametrize("name", CALLS)
def test_batch_axes_that_cannot_be_merged(isa, rng, name):
    a, b = easy_system(rng, (4, 6, 5), 5, 3, 2, float)
    a, b = (x[::-1, 1:, ::2].transpose(2, 0, 1, 3, 4) for x in (a, b))
    for field, reference in zip(CALLS[name](a, b), CALLS[name](a.copy(), b.copy()), strict=True):
        assert_close(field * 1.0, reference)


@each_solver
@pytest.mark.parametrize(
    ("a_shape", "b_shape"),
    [
        ((0, 0), (0, 2)),
        ((5, 0, 0), (5, 0, 2)),
        ((3, 3), (3, 0)),
        ((0, 3, 3), (0, 3, 2)),
        ((3, 3), (0, 3, 2)),
        ((4, 0, 3, 3), (4, 0, 3, 2)),
    ],
)
def test_any_size_may_be_zero(name, a_shape, b_shape):
    a, b = identities_and_counts(a_shape, b_shape)
    if name == "reflect":
        assert hh.reflect(a.sum(axis=-1), b, vector=False).shape == b_shape
    else:
        assert SOLVERS[name](a, b).shape == b_shape
