"""Imports point one way, operations keep to their interfaces, and stale modules are noticed."""

import ast
import graphlib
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
KERNELS = PACKAGE / "_kernels"
SHARED_LAYERS = ["simd", "elementary", "base"]
SHARED_LAYERS += ["tiles", "steps", "qr", "rank", "fitting", "iterative", "tape"]
OPERATIONS = ["statistics", "lstsq", "solve", "factor", "shared_design", "rolling", "robust"]
OPERATIONS += ["bounded", "curves", "streaming"]
FOLDERS = [*SHARED_LAYERS, *OPERATIONS, "entry", "predictions"]
SOURCES = {path: path.read_text("utf-8") for path in sorted(KERNELS.glob("*/*.p[xy][dx]"))}
PYTHON_LAYERS = [
    {"_version", "_kernels"},
    {"_inputs"},
    {"_runtime", "_qr", "_factor"},
    {"_fits"},
    {"_linalg", "_curves"},
    {"_dask", "_numba"},
    {"_xarray"},
]


def cimports(path):
    """The folder and file of each of its imports from another folder. A bare folder has ""."""
    assert not re.search(r"^(from|cimport) householder", SOURCES[path], re.M), path
    return set(re.findall(r"^from \.\.(\w+)\.?(\w*) cimport", SOURCES[path], re.M))


def functions(kind):
    """The file and name of each function that is declared `cdef extern`, or `cdef public`."""
    pattern = re.compile(rf"^cdef {kind} (?!from\b)[^(\n]*?(\w+)\(", re.M)
    return [(path, name) for path, text in SOURCES.items() for name in pattern.findall(text)]


def test_kernels_import_only_from_earlier_folders():
    assert {path.parent.name for path in SOURCES} == set(FOLDERS)
    for path in SOURCES:
        earlier = FOLDERS[: FOLDERS.index(path.parent.name)]
        assert {folder for folder, _ in cimports(path)} <= set(earlier), path


def test_an_operation_is_used_only_through_its_interface_and_request():
    for path in SOURCES:
        used = {file for folder, file in cimports(path) if folder in OPERATIONS}
        assert used <= {"", "request"}, path


def test_entry_points_use_nothing_that_depends_on_the_instruction_set():
    """They are compiled once. Only the table of routes is part of each build."""
    for path in SOURCES:
        if path.stem == "request" or (path.parent.name == "entry" and path.stem != "routes"):
            assert all(name == "base" or file == "request" for name, file in cimports(path)), path


def test_extern_functions_are_defined_in_the_folder_that_declares_them():
    """So a call through `extern` needs a cimport too, which the tests above can see.

    A missing definition would still link, and fail only when the build is imported.
    """
    declared, defined = functions("extern"), functions("public")
    assert len(declared) > 50
    assert all(path.suffix == ".pxd" for path, _ in declared)
    assert sorted((p.parent, n) for p, n in declared) == sorted((p.parent, n) for p, n in defined)


def test_every_definition_is_compiled_once():
    included = [
        path.with_name(name)
        for path, text in SOURCES.items()
        for name in re.findall(r'^include "(.*)"', text, re.M)
    ]
    for path in KERNELS.glob("*/*.pyx"):
        is_module = path.stem in ("unit", "build") or path.with_suffix(".pyi").exists()
        assert included.count(path) + is_module == 1, path


@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_operation_has_its_own_parts(operation):
    for name in ("__init__.pxd", "tuning.pxd", "unit.pyx"):
        assert KERNELS / operation / name in SOURCES
    # These two take the request with which those of the other fits begin.
    owner = "fitting" if operation in ("lstsq", "shared_design") else operation
    assert KERNELS / owner / "request.pxd" in SOURCES
    assert SOURCES[KERNELS / operation / "__init__.pxd"].count("\n") <= 100
    assert list((ROOT / "tests" / operation).glob("test_*.py"))


def test_every_function_that_another_file_uses_is_documented():
    imports = (re.findall(r"cimport (\([^)]*|.*)", text) for text in SOURCES.values())
    used = {name for lists in imports for names in lists for name in re.findall(r"\w+", names)}
    for path, text in SOURCES.items():
        bare = re.findall(r'^cdef inline [^(\n]*?(\w+)\([^)]*\)[^:\n]*:\n(?! +""")', text, re.M)
        assert path.suffix == ".pyx" or not used.intersection(bare), path
        assert not re.search(r"^(?!#).*\ncdef extern (?!from)", text, re.M), path


def python_imports():
    """For each module, as a tuple of names, the package's modules that it imports anywhere."""
    paths = {p.relative_to(PACKAGE).with_suffix("").parts: p for p in PACKAGE.rglob("*.py")}
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
                graph[module] |= {base, *((*base, alias.name) for alias in node.names)} & {*paths}
    return graph


def test_python_imports_point_one_way():
    layers = {name: i for i, names in enumerate(PYTHON_LAYERS) for name in names}
    graph, top = python_imports(), len(PYTHON_LAYERS)
    assert sum(map(len, graph.values())) > 200
    for module, used in graph.items():
        assert all(layers.get(other[0], top) <= layers.get(module[0], top) for other in used), (
            module
        )
    graphlib.TopologicalSorter(graph).prepare()  # it raises on a cycle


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
