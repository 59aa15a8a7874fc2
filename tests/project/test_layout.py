"""Imports point one way, folders stay small, and stale modules are noticed."""

import ast
import os
import re
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import householder as hh
from householder._runtime import builds, isa

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "src/householder"
KERNEL_LAYERS = ["simd", "base", "tiles", "steps", "qr", "rank", "fitting", "square", "series"]
KERNEL_LAYERS += ["second_pass", "iterative", "curves", "planning", "drivers", "units"]
# The entry points are compiled once, and so may use nothing that depends on the instruction set.
KERNEL_IMPORTS = {name: KERNEL_LAYERS[: i + 1] for i, name in enumerate(KERNEL_LAYERS)}
KERNEL_IMPORTS["entry"] = ["base", "entry"]
PYTHON_LAYERS = [
    {"_version", "_kernels"},
    {"_inputs", "_runtime"},
    {
        "_singular",
        "_solve",
        "_inverse",
        "_refine",
        "_qr",
        "_tall_qr",
        "_factor",
        "_reflect",
        "_fits",
        "_curves",
    },
]


def test_kernels_import_only_from_earlier_layers():
    sources = list(PACKAGE.glob("_kernels/*/*.p[xy][dx]"))
    assert len(sources) > 50
    for source in sources:
        used = re.findall(
            r"^(?:from \.\.|cimport householder._kernels\.)(\w+)", source.read_text("utf-8"), re.M
        )
        assert set(used) <= set(KERNEL_IMPORTS[source.parent.name]), source.name


def test_the_common_units_list_all_that_is_compiled_once():
    """Otherwise an engine still links, and fails only when it is imported."""
    listed = "".join(path.read_text("utf-8") for path in PACKAGE.glob("_kernels/units/common*.pyx"))
    for source in PACKAGE.glob("_kernels/*/*.pxd"):
        name = f"_kernels.{source.parent.name}.{source.stem} "
        assert (name in listed) == ("inline compiled_once" in source.read_text("utf-8")), name


def layer_of(name):
    places = (i for i, names in enumerate(PYTHON_LAYERS) if name.startswith(tuple(names)))
    return next(places, len(PYTHON_LAYERS))


def test_python_imports_only_from_earlier_layers():
    for source in PACKAGE.rglob("*.py"):
        parts = source.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert layer_of(name) <= layer_of(parts[0]), (source.name, name)


def test_no_test_module_imports_another():
    for source in (ROOT / "tests").rglob("*.py"):
        assert not re.search(r"^\s*(from|import) test_", source.read_text("utf-8"), re.M), (
            source.name
        )


def test_folders_are_small():
    sources = [*PACKAGE.rglob("*"), *(ROOT / "tests").rglob("*")]
    modules = {
        path.with_suffix("")
        for path in sources
        if path.suffix in (".py", ".pxd", ".pyx", ".h") and not path.stem.startswith("__")
    }
    assert max(Counter(module.parent for module in modules).values()) <= 22


def test_stale_kernels_are_not_offered(monkeypatch):
    current, fresh = isa.current, isa.build_modules()[0]
    built = os.stat(builds.find_spec(fresh).origin).st_mtime
    monkeypatch.setattr(builds, "_last_edit", lambda: built + 1e6)
    assert "stale" in isa._obstacle(current)
    try:
        isa.select(current)
        with pytest.raises(ImportError, match="stale"):
            hh.solve([[2.0]], [1.0])
    finally:
        monkeypatch.undo()
        isa.select(current)


def test_the_tests_load_with_only_the_core_extra():
    """The wheels are tested so. Other libraries must come through `importorskip`."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    required = project["dependencies"] + project["optional-dependencies"]["test-core"]
    core = {re.match(r"\w+", requirement)[0] for requirement in required}
    known = core | sys.stdlib_module_names | {"householder", "support"}
    for path in (ROOT / "tests").rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [n.name for n in node.names]
                assert {name.partition(".")[0] for name in names} <= known, path
