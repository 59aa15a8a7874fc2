"""Builds small extension modules against the installed package."""

import importlib.util
import subprocess
import sys
from functools import cache

import pytest
from support import child_environment, run_python

COMPILE_ONE_LINE = """
    import pathlib, tempfile
    import setuptools  # it supplies distutils
    from distutils import ccompiler, sysconfig

    compiler = ccompiler.new_compiler()
    sysconfig.customize_compiler(compiler)
    with tempfile.TemporaryDirectory() as folder:
        source = pathlib.Path(folder, "empty.c")
        source.write_bytes(b"#include <Python.h>\\n")
        compiler.compile([str(source)], folder, include_dirs=[sysconfig.get_python_inc()])
"""


@cache
def can_compile():
    """Whether there are setuptools, a compiler and Python's headers. A wheel needs none of them."""
    if importlib.util.find_spec("setuptools") is None:
        return False
    return run_python(COMPILE_ONE_LINE, check=False).returncode == 0


def build_in_place(folder):
    """Run the folder's setup.py, and return the environment that can import what it built."""
    if not can_compile():
        pytest.skip("needs setuptools, a compiler and Python's headers")
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    env = child_environment({"CFLAGS": "-O0 -g0"})  # these modules only pass arguments on
    process = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout + process.stderr
    return {"PYTHONPATH": str(folder)}
