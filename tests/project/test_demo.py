"""`python -m householder` runs, names its setting and agrees with NumPy."""

import os
import re
import subprocess
import sys

import pytest

import householder as hh


@pytest.fixture(scope="module")
def output():
    setting = {"HOUSEHOLDER_ISA": hh.config()["isa"], "HOUSEHOLDER_NUM_THREADS": "2"}
    command = [sys.executable, "-m", "householder"]
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ | setting)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout


def figure(output, label):
    match = re.search(rf"^{re.escape(label)}: (\S+)", output, re.MULTILINE)
    assert match, output
    return float(match[1].replace(",", ""))


def test_agrees_with_numpy(output):
    # Two different algorithms never agree to the bit on thousands of random problems.
    assert 0 < figure(output, "largest difference from NumPy") < 1e-12


def test_names_the_job_kernels_and_threads(output):
    assert "1,000,000 least-squares problems" in output
    assert f"kernels: {hh.config()['isa']}, threads: 2" in output


def test_ratio_follows_from_the_printed_rates(output):
    expected = figure(output, "householder.lstsq") / figure(output, "NumPy loop")
    assert figure(output, "ratio") == pytest.approx(expected, rel=0.01, abs=0.05)
