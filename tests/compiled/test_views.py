"""householder.views, through a module that is compiled against it along with the manual's code."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided
from support import (
    LAYOUTS,
    LINE_DESIGN,
    LINE_SOLUTION,
    LINE_VALUES,
    assert_close,
    assert_same_bits,
    conditioned,
    easy_system,
    eps,
    extreme_scale,
    random_array,
    sweep_ulps,
)
from support.building import build_in_place
from support.capi import capsule_name

import householder as hh
from householder import views

DOCS = Path(__file__).parents[2] / "docs"
ORDERS = ["c", "fortran", "reversed", "spaced"]
BATCHES = [(), (1,), (19,)]


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    pytest.importorskip("Cython")
    folder = tmp_path_factory.mktemp("views")
    parts = [Path(__file__).with_name("views_caller.pyx").read_text("utf-8")]
    for page in "method.md", "compiled.md":
        text = (DOCS / page).read_text(encoding="utf-8")
        parts += re.findall(r"```cython\n(.*?)```", text, re.DOTALL)
    (folder / "caller.pyx").write_text("\n".join(parts), encoding="utf-8")
    (folder / "setup.py").write_text(
        "from Cython.Build import cythonize\nfrom setuptools import setup\n"
        "setup(ext_modules=cythonize('caller.pyx'))"
    )
    build_in_place(folder)
    spec = importlib.machinery.PathFinder.find_spec("caller", [str(folder)])
    built = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(built)
    return built


@pytest.fixture
def call(module):
    return module.call


def test_what_crosses_between_modules_never_changes():
    signatures = {
        name: re.sub(r"__pyx_t_\w+_Array", "A", capsule_name(capsule).decode())
        for name, capsule in views.__pyx_capi__.items()
    }
    assert signatures == {
        "_solve": "int (char, A, A, A)",
        "_lstsq": "int (char, A, A, A, double, A, A)",
        "_make_reflector": "int (char, A, Py_ssize_t, A)",
        "_update_trailing": "int (char, A, Py_ssize_t, A)",
        "_back_substitute": "int (char, A, A)",
    }
    declarations = Path(hh.__file__).with_name("views.pxd").read_text(encoding="utf-8")
    struct = re.search(r"struct _Array:\n(.*?)\n\n", declarations, re.DOTALL)[1]
    assert [line.partition("#")[0].strip() for line in struct.splitlines()] == [
        "char* data", "int axes", "const Py_ssize_t* shape", "const Py_ssize_t* strides",
    ]  # fmt: skip


@pytest.mark.parametrize("batch", BATCHES)
@pytest.mark.parametrize("n", [1, 4, 70])  # the last needs more scratch than the stack has
def test_solvers(call, rng, dtype, batch, n):
    a, b = conditioned(rng, (*batch, n + 3, n), dtype), random_array(rng, (*batch, n + 3), dtype)
    square, expected = conditioned(rng, (*batch, n, n), dtype), hh.lstsq(a, b, vector=True)
    for lay in map(LAYOUTS.get, ORDERS):
        x = lay(np.zeros((*batch, n), dtype))
        assert call("solve", lay(square), lay(b[..., :n]), x) == 0
        assert_close((square @ x[..., None])[..., 0], b[..., :n])
        fields = {"residuals": np.zeros(batch), "rank": np.zeros(batch, np.int64)} if batch else {}
        found = call("lstsq", lay(a), lay(b), x, **fields)
        residuals, rank = fields.values() if batch else found
        assert_close(x, expected.x)
        np.testing.assert_allclose(residuals, expected.residuals, rtol=1e-4)
        np.testing.assert_array_equal(rank, expected.rank)


def test_one_matrix_serves_a_batch_and_x_may_be_b(call, rng, dtype):
    a, b = conditioned(rng, (1, 5, 5), dtype), random_array(rng, (21, 5), dtype)
    for name, matrix in ("solve", a), ("lstsq", a), ("back_substitute", np.linalg.qr(a).R):
        x = b.copy()
        assert call(name, matrix, x) == 0
        assert_close(x @ matrix[0].T, b, name)


@pytest.mark.parametrize("batch", BATCHES)
@pytest.mark.parametrize("shape", [(1, 1), (5, 5), (9, 4), (3, 6), (2100, 3), (40, 33)])
def test_a_loop_over_two_steps_gives_the_packed_form(isa, call, rng, dtype, batch, shape):
    a = conditioned(rng, (*batch, *shape), dtype)
    expected = hh.factor(a)
    for lay in map(LAYOUTS.get, ORDERS):
        packed, tau = lay(a), lay(np.zeros(expected.tau.shape, dtype))
        for j in range(min(shape)):
            call("make_reflector", packed, tau, j=j)
            call("update_trailing", packed, tau, j=j)
        assert_close(packed, expected.packed, ulps=sweep_ulps(*shape))
        assert_close(tau, expected.tau, ulps=sweep_ulps(*shape))


def test_each_step_writes_only_its_own_entries(call, rng, dtype):
    a, tau = random_array(rng, (11, 6, 5), dtype), np.zeros((11, 5), dtype)
    a[3] *= extreme_scale(dtype)
    for name, columns in ("make_reflector", np.s_[2:3]), ("update_trailing", np.s_[3:]):
        before = a.copy()
        call(name, a, tau, j=2)
        assert np.isfinite(a).all() and (a[:, 2:, columns] != before[:, 2:, columns]).all()
        before[:, 2:, columns] = a[:, 2:, columns]
        assert_same_bits(a, before)
    assert tau[:, 2].all() and not np.delete(tau, 2, 1).any()


STEPS = ["make_reflector", "update_trailing", "back_substitute"]


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("value", [0, 0.5, np.nan, np.inf])
def test_a_step_on_one_small_matrix_is_that_of_a_batch(call, rng, dtype, name, value):
    """The first runs as plain loops, and the second in lanes."""
    for place in np.ndindex(4, 3):
        if name == "update_trailing" and np.isinf(value) and place in [(1, 0), (2, 0)]:
            continue  # no reflector's tail holds Inf, and rounding decides where it becomes NaN
        alone = (np.eye(4, 3) + random_array(rng, (4, 3), dtype) / 4).astype(dtype)
        alone[place] = value  # the last row is tau or b
        batch = np.array([alone, alone])
        assert call(name, alone[:3], alone[3]) == call(name, batch[:, :3], batch[:, 3])
        np.testing.assert_allclose(alone, batch[0], rtol=0, atol=100 * eps(dtype), err_msg=place)


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("layout", ["unaligned", "record-field"])
def test_the_steps_take_unaligned_entries(call, rng, dtype, name, layout):
    a, b = easy_system(rng, (), 3, 3, 1, dtype)
    moved = [LAYOUTS[layout](array) for array in (a, b[:, 0])]
    assert call(name, *moved) == call(name, a, b[:, 0]) == 0
    assert_close(np.column_stack(moved), np.column_stack([a, b]))


@pytest.mark.parametrize(
    ("name", "a_strides", "b_stride"),
    [
        ("make_reflector", (0, 8), 8),
        ("update_trailing", (0, 8), 8),
        ("update_trailing", (24, 0), 8),
        ("back_substitute", (24, 8), 0),
    ],
)
def test_a_step_refuses_a_result_whose_entries_overlap(module, name, a_strides, b_stride):
    a, b = np.ones((3, 3)), np.ones(3)
    with pytest.raises(ValueError, match="overlap one another"):
        module.call(name, as_strided(a, strides=a_strides), as_strided(b, strides=(b_stride,)))
    assert (a == 1).all() and (b == 1).all()


@pytest.mark.parametrize("name", STEPS)
def test_a_step_leaves_no_floating_point_flag(module, name):
    a, b = np.full((2, 2), np.inf), np.ones(2)
    with np.errstate(all="raise"):
        assert np.frompyfunc(lambda _: module.call(name, a, b), 1, 1)(0) == 0


@pytest.mark.parametrize("name", ["solve", "back_substitute"])
def test_bad_systems_harm_no_other(call, dtype, name):
    a = np.array([np.eye(2), [[1, 0], [0, 0]], [[np.nan, 0], [0, 1]]], dtype)
    x = np.ones((3, 2), dtype)
    assert call(name, a, x) == 1
    assert (x[0] == 1).all() and np.isnan(x[1:]).all()
    assert [call(name, matrix, np.ones(2, dtype)) for matrix in a] == [0, 1, 0]


def test_rcond_and_empty_arrays(module):
    a, b, x = np.diag([1, 1e-6]), np.ones(2), np.ones(2)
    assert [module.call("lstsq", a, b, x, rcond=r)[1] for r in (-1, 1e-9, 1e-3)] == [2, 2, 1]
    assert module.call("lstsq", np.ones((0, 2)), np.ones(0), x) == (0, 0) and not x.any()
    assert module.call("lstsq", np.ones((2, 0)), b, np.ones(0)) == (2, 0)
    assert module.call("solve", np.ones((0, 2, 2)), np.ones((0, 2))) == 0
    with pytest.raises(ValueError, match="rcond must not be NaN"):
        module.call("lstsq", a, b, x, rcond=np.nan)


@pytest.mark.parametrize(
    ("name", "shapes", "options", "error", "message"),
    [
        ("solve", [(3, 2), (3,), (2,)], {}, ValueError, r"\(3, 2\).*must be square"),
        ("solve", [(3, 3), (2,), (3,)], {}, ValueError, r"\(3, 3\) and b has shape \(2,\)"),
        ("lstsq", [(3, 2), (3,), (3,)], {}, ValueError, r"\(3, 2\) and x has shape \(3,\)"),
        ("lstsq", [(2, 3, 2), (4, 3), (4, 2)], {}, ValueError, r"b has shape \(4, 3\)"),
        ("lstsq", [(4, 3, 2), (4, 3), (1, 2)], {}, ValueError, r"x has shape \(1, 2\)"),
        ("lstsq", [(4, 3, 2), (4, 3), (4, 2)], {"residuals": np.ones(3)}, ValueError, "residuals"),
        ("lstsq", [(4, 3, 2), (4, 3), (4, 2)], {"rank": np.ones(5, "q")}, ValueError, "rank"),
        ("back_substitute", [(3, 2), (3,)], {}, ValueError, "must be square"),
        ("make_reflector", [(3, 2), (2,)], {"j": 2}, IndexError, "j is 2"),
        ("update_trailing", [(3, 2), (2,)], {"j": -1}, IndexError, "j is -1"),
        ("make_reflector", [(3, 2), (1,)], {"j": 1}, ValueError, r"tau has shape \(1,\)"),
        ("update_trailing", [(4, 3, 2), (3, 2)], {}, ValueError, r"tau has shape \(3, 2\)"),
    ],
)
def test_refused_calls_write_nothing(module, name, shapes, options, error, message):
    arrays = [np.full(shape, 7.0) for shape in shapes]
    with pytest.raises(error, match=message):
        module.call(name, *arrays, **options)
    assert all((array == 7).all() for array in arrays)


def test_the_manuals_examples(module, rng):
    assert_close(module.solve_by_steps(np.c_[LINE_DESIGN, LINE_VALUES]), LINE_SOLUTION)
    jacobians, values = conditioned(rng, (9, 3, 3), np.dtype(float)), rng.normal(size=(9, 3))
    assert_close(module.newton_steps(jacobians, values), hh.solve(jacobians, values))
