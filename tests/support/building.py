"""Builds small extension modules against the installed package."""

import importlib.util
import subprocess
import sys

import pytest
from support import child_environment


def build_in_place(folder):
    """Run the folder's setup.py, and return the environment that can import what it built."""
    if importlib.util.find_spec("setuptools") is None:
        pytest.skip("needs setuptools")
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    env = child_environment({"CFLAGS": "-O0 -g0"})  # these modules only pass arguments on
    process = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout + process.stderr
    return {"PYTHONPATH": str(folder)}
