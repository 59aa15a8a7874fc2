"""The code of docs/recipes.md runs as it stands, and agrees with each library's own answers."""

import doctest
import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text(encoding="utf-8")
INTRODUCTION, *SECTIONS = PAGE.split("\n## ")
RECIPES = dict(section.split("\n", 1) for section in SECTIONS)
NEEDS = {"PyTorch": "torch", "JAX": "jax", "scikit-learn": "sklearn", "Clustered errors": "numpy"}


def blocks(text):
    return re.findall(r"(?ms)^```python\n(.*?)^```", text)


def recipe(title):
    """The names that it defines."""
    pytest.importorskip(NEEDS[title])
    module = sys.modules["recipe"] = types.ModuleType("recipe")  # where pickle can find a class
    names = vars(module)
    for block in blocks(INTRODUCTION + RECIPES[title]):
        if not block.startswith(">>>"):
            exec(block, names)
    return names


@pytest.mark.parametrize("title", RECIPES)
def test_the_example_prints_what_it_shows(title):
    (example,) = (block for block in blocks(RECIPES[title]) if block.startswith(">>>"))
    test = doctest.DocTestParser().get_doctest(example, recipe(title), title, title, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("batches", [((2,), (2,)), ((), (2,)), ((2, 1), (2,))], ids=str)
@pytest.mark.parametrize(("name", "m"), [("Solve", 3), ("Lstsq", 5)])
def test_pytorch(name, m, batches, dtype):
    names = recipe("PyTorch")
    torch, function = names["torch"], names[name].apply
    torch.manual_seed(0)
    a, b = (
        torch.randn(*batch, m, columns, dtype=getattr(torch, dtype), requires_grad=True)
        for batch, columns in zip(batches, (3, 2), strict=True)
    )
    torch.testing.assert_close(function(a, b), torch.linalg.pinv(a) @ b)
    assert torch.autograd.gradcheck(function, (a, b))
    assert name == "Lstsq" or torch.autograd.gradgradcheck(function, (a, b), fast_mode=True)


@pytest.mark.parametrize("mapped", [(0, 0), (None, 0), (0, None)], ids=str)
def test_jax(rng, mapped):
    names = recipe("JAX")
    jax, calls, on_host = names["jax"], [], names["on_host"]
    names["on_host"] = lambda *arrays: calls.append(1) or on_host(*arrays)
    arrays = 4 * np.eye(3) + rng.random((3, 3, 3)), rng.random((3, 3))
    a, b = (
        jax.numpy.asarray(each if axis == 0 else each[0])
        for each, axis in zip(arrays, mapped, strict=True)
    )
    ours, theirs = (jax.vmap(each, mapped) for each in (names["solve"], jax.numpy.linalg.solve))
    assert_allclose(jax.jit(ours)(a, b), theirs(a, b), atol=1e-6)
    assert len(calls) == 1

    def gradients(solve):
        return jax.jit(jax.grad(lambda a, b: (solve(a, b) ** 2).sum(), (0, 1)))(a, b)

    for found, expected in zip(gradients(ours), gradients(theirs), strict=True):
        assert_allclose(found, expected, atol=1e-6)
    assert np.isnan(jax.jit(ours)(0 * a, b)).all()


def test_scikit_learn(rng):
    estimator = recipe("scikit-learn")["BoundedRegression"]
    from sklearn.linear_model import LinearRegression
    from sklearn.utils.estimator_checks import check_estimator

    check_estimator(estimator(), on_skip=None)
    x = rng.normal(size=(50, 3))
    y = x @ [1, -2, 3] - 4 + rng.normal(size=50)
    assert_allclose(
        estimator().fit(x, y).predict(x), LinearRegression(positive=True).fit(x, y).predict(x)
    )


def test_clustered_errors(rng):
    sm = pytest.importorskip("statsmodels.api")
    firms = rng.choice(list("abcdefgh"), 160)
    a = np.column_stack([np.ones(160), rng.integers(1990, 2020, 160), rng.normal(size=160)])
    y = rng.normal(size=(3, 160)) + (firms > "c")
    y[1, rng.random(160) < 0.2] = y[2, firms == "b"] = a[5, 2] = np.nan
    coef, stderr = recipe("Clustered errors")["clustered"](a, y, firms)
    for i, series in enumerate(y):
        kept = ~np.isnan(series + a[:, 2])
        groups = {"groups": np.unique(firms[kept], return_inverse=True)[1]}
        peer = sm.OLS(series[kept], a[kept]).fit(cov_type="cluster", cov_kwds=groups)
        assert_allclose([coef[i], stderr[i]], [peer.params, peer.bse], rtol=1e-7)
