"""The compiled interface as other packages meet it: its signatures, and the two examples."""

import ctypes
import os
import re
import shutil
from pathlib import Path

import pytest
from support import run_python
from support.building import build_in_place
from support.capi import NAMES, capsule_name, capsule_pointer

import householder as hh
from householder import capi

EXAMPLES = Path(__file__).parents[2] / "examples"
# Its include guard keeps out the current header, if it comes first.
FIRST_HEADER = Path(__file__).parents[1] / "fixtures" / "householder_v1.h"
HEADER = Path(hh.get_include(), "householder.h").read_text("utf-8")

# Built extensions depend on all of this. Add to it, and change nothing.
SIZE, INPUT, OUTPUT = "Py_ssize_t", "const {T}*, const Py_ssize_t*", "{T}*, const Py_ssize_t*"
PARAMETERS = {
    "solve": [*[SIZE] * 3, INPUT, INPUT, OUTPUT, "long long*", "int"],
    "lstsq": [*[SIZE] * 4, INPUT, INPUT, OUTPUT, "{R}*", "long long*", "double"],
    "factor": [*[SIZE] * 3, INPUT, OUTPUT, OUTPUT, "long long*"],
    "apply_q": [*[SIZE] * 4, INPUT, INPUT, INPUT, OUTPUT, "int"],
    "solve_triangular": [*[SIZE] * 3, INPUT, INPUT, OUTPUT, "long long*", "int"],
    "fit": [
        *[SIZE] * 3, INPUT, INPUT, INPUT.replace("T", "R"), OUTPUT, "{R}*", "long long*",
        "long long*", "double", "int",
    ],
    "nnls": [*[SIZE] * 3, INPUT, INPUT, OUTPUT, "{R}*", "unsigned char*"],
}  # fmt: skip
CONSTANTS = {
    "OK": 0, "SINGULAR": 1, "UNCONVERGED": 2, "BAD_ARGUMENT": -1, "NEEDS_SCRATCH": -2,
    "ZERO_SINGULAR": 1, "ADJOINT": 2, "LOWER": 4, "OMIT_NAN": 8,
}  # fmt: skip


def pinned(name, complex_type):
    real = "float" if name[0] in "sc" else "double"
    text = ", ".join([*PARAMETERS[name[1:]], "void*", SIZE, "Py_ssize_t*"])
    return text.format(T=real if name[0] in "sd" else complex_type.format(real), R=real)


def test_cython_signatures():
    assert sorted(capi.__pyx_capi__) == sorted(NAMES)
    for name, capsule in capi.__pyx_capi__.items():
        signature = capsule_name(capsule).decode().replace("PY_LONG_LONG", "long long")
        signature = re.sub(r"(\w+) const\b", r"const \1", signature)
        signature = re.sub(r" +\*", "*", signature)
        assert signature == f"int ({pinned(name, '__pyx_t_{}_complex')})"


def test_header_signatures_and_order():
    entries = re.findall(r"int \(\*(\w+)\)\((.*?)\);", HEADER, re.DOTALL)
    assert [name for name, _ in entries] == NAMES
    for name, parameters in entries:
        types = [parameter.strip().rpartition(" ")[0] for parameter in parameters.split(",")]
        assert ", ".join(types) == pinned(name, "void")


def test_the_table_starts_as_version_1_did():
    first, current = (
        re.search(r"struct hh_table {(.*?)} hh_table", text, re.DOTALL)[1]
        for text in (FIRST_HEADER.read_text("utf-8"), HEADER)
    )
    assert current.startswith(first)


def test_table_holds_the_routines_in_that_order():
    class Table(ctypes.Structure):
        _fields_ = (("version", ctypes.c_int), ("routines", ctypes.c_void_p * len(NAMES)))

    table = Table.from_address(capsule_pointer(capi._table))
    assert table.version == 2
    assert "#define HH_API_VERSION 2\n" in HEADER
    assert list(table.routines) == [capsule_pointer(capi.__pyx_capi__[name]) for name in NAMES]


def test_constants():
    for text in HEADER, Path(hh.__file__).with_name("capi.pxd").read_text("utf-8"):
        found = re.findall(r"HH_(\w+) = (-?\d+)", text)
        assert {name: int(value) for name, value in found} == CONSTANTS


def build(example, folder, first_line=None):
    """Build a copy of an example, and return the environment that can import it."""
    copy = shutil.copytree(EXAMPLES / example, folder / example)
    for source in copy.glob("*.c") if first_line else ():
        source.write_text(f"{first_line}\n{source.read_text('utf-8')}", "utf-8")
    folders = [build_in_place(copy)["PYTHONPATH"], os.environ.get("PYTHONPATH")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, folders))}  # it may be how we are found


def test_cython_example(tmp_path):
    pytest.importorskip("Cython")
    code = """
        from local_fits import fit_planes
        import numpy as np

        points = np.random.default_rng(0).normal(size=(50, 12, 3))
        expected = [np.linalg.lstsq(np.c_[np.ones(12), p[:, :2]], p[:, 2])[0] for p in points]
        for layout in points, np.asfortranarray(points):
            assert np.abs(fit_planes(layout) - expected).max() < 1e-13
    """
    run_python(code, build("cython_package", tmp_path))


@pytest.mark.parametrize("header", [None, FIRST_HEADER], ids=["current", "version 1"])
def test_c_example(tmp_path, header):
    code = """
        from crossings import crossing
        import math

        assert math.dist(crossing((1, 1, 0, 3), (0, 1, 1, 5), (1, 0, 1, 4)), (1, 2, 3)) < 1e-14
        assert crossing((1, 1, 0, 3), (2, 2, 0, 5), (1, 0, 1, 4)) is None
    """
    run_python(code, build("c_extension", tmp_path, header and f'#include "{header.as_posix()}"'))


def test_an_extension_that_needs_a_newer_table_fails_at_import(tmp_path):
    env = build("c_extension", tmp_path, "#define HH_REQUIRED_VERSION 99")
    message = run_python("import crossings", env, check=False).stderr
    assert "ImportError: this extension needs version 99" in message
    assert "has version 2; upgrade householder" in message
