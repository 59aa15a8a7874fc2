"""A stale or missing build fails the tests, unless the run declares that it is partial."""

import os

import numpy as np
import pytest
from support import run_python

import householder as hh
from householder._runtime import builds
from householder._runtime import isa as _isa

FRESH = [name for name, fresh in _isa.runnable_builds().items() if fresh]
needs_two_builds = pytest.mark.skipif(len(FRESH) < 2, reason="one build must stay fresh")


def test_each_build_solves(isa, dtype):
    assert hh.solve(np.full((1, 1), 2, dtype), np.ones(1, dtype)) == 0.5


def run_with_stale(stale, declared):
    """The exit status and output of pytest on the test above, as if those builds were stale."""
    code = f"""
        import importlib, sys, pytest
        from householder._runtime import builds, isa
        is_stale = builds.is_stale
        builds.is_stale = lambda module: module.endswith({tuple(stale)}) or is_stale(module)
        importlib.reload(isa)
        test = {f"{__file__}::test_each_build_solves"!r}
        sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", test]))
    """
    env = {"HOUSEHOLDER_BUILD_ONLY": declared, "HOUSEHOLDER_ISA": None}
    process = run_python(code, env | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}, check=False)
    return process.returncode, process.stdout + process.stderr


@needs_two_builds
@pytest.mark.parametrize("declared", [None, "|".join(FRESH)], ids=["undeclared", "in the pattern"])
def test_a_stale_build_fails_the_run(declared):
    status, output = run_with_stale(FRESH[:1], declared)
    assert status != 0 and FRESH[0] in output and builds.REBUILD in output


def test_a_stale_instruction_set_fails_the_run():
    stale = [name for name in FRESH if name.startswith(_isa.available[0])]
    status, output = run_with_stale(stale, None)
    assert status != 0 and builds.REBUILD in output


@needs_two_builds
def test_a_declared_partial_run_passes_and_says_so():
    status, output = run_with_stale(FRESH[1:], FRESH[0])
    assert status == 0 and "1 passed, 3 skipped" in output
    assert all(name in output.partition("partial run")[2] for name in FRESH[1:])


def test_a_module_outside_the_kernels_is_stale_once_its_source_is_edited(tmp_path, monkeypatch):
    monkeypatch.setattr(builds._kernels, "__file__", str(tmp_path / "_kernels" / "__init__.py"))
    monkeypatch.setattr(builds, "_last_edit", lambda: 1.0)
    source, module = tmp_path / "views.pyx", tmp_path / f"views{builds.EXTENSION_SUFFIXES[0]}"
    source.touch()
    assert builds.stale_interfaces() == ["views"]
    module.touch()
    assert builds.stale_interfaces() == []
    os.utime(module, (0, 0))
    assert builds.stale_interfaces() == ["views"]
