"""The type hints serve a user's checker."""

import ast
import importlib
import inspect
import os
import subprocess
import sys
import textwrap
import typing
from pathlib import Path

import pytest
from support import child_environment, ordinary_calls

import householder as hh


def test_mypy_accepts_ordinary_calls_and_finds_mistakes(tmp_path):
    for library in ("mypy", "dask", "xarray"):
        pytest.importorskip(library)
    # Outside the checkout, mypy sees the package as installed, and none of the project's settings.
    (tmp_path / "calls.py").write_text(inspect.getsource(ordinary_calls), encoding="utf-8")
    paths = [str(Path(hh.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    process = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--config-file=", "calls.py"],
        cwd=tmp_path,
        env=child_environment({"PYTHONPATH": os.pathsep.join(paths)}),
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stdout + process.stderr


@pytest.mark.parametrize(
    ("name", "library"),
    [
        *((name, "numpy") for name in ("factors", "solutions", "fits")),
        ("lazy", "dask.array"),
        ("labelled", "xarray"),
    ],
)
def test_the_ordinary_calls_run(name, library):
    pytest.importorskip(library)
    assert getattr(ordinary_calls, name)() is None


def public_functions(module):
    for value in map(vars(module).get, module.__all__):
        members = vars(value).items() if inspect.isclass(value) else [("", value)]
        for name, member in members:
            member = getattr(member, "fget", member)
            if inspect.isfunction(member) and not name.startswith("_"):
                yield member


def names_in_signature(function):
    (node,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    hints = [node.returns, *(n.annotation for n in ast.walk(node.args) if isinstance(n, ast.arg))]
    return {n.id for hint in filter(None, hints) for n in ast.walk(hint) if isinstance(n, ast.Name)}


@pytest.mark.parametrize("library", [None, "dask", "xarray"])
def test_each_type_that_a_signature_names_can_be_imported(library):
    module = hh
    if library:
        pytest.importorskip(library)
        module = importlib.import_module(f"householder.{library}")
    foreign = {"ArrayLike", "NDArray", *dir(typing)}
    for function in public_functions(module):
        ours = {name for name in names_in_signature(function) if not name.islower()} - foreign
        assert ours <= {*hh.__all__, *module.__all__}, function.__qualname__
