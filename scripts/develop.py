"""Builds one instruction set in place and runs the kernels' tests on it.

python scripts/develop.py avx2                  all four types
python scripts/develop.py avx2_float64 -k ridge one type; the other arguments go to pytest
"""

import os
import subprocess
import sys
from pathlib import Path


def main(builds: str, *arguments: str) -> int:
    root = Path(__file__).parents[1]
    isa = builds.partition("_")[0]
    env = {**os.environ, "HOUSEHOLDER_BUILD_ONLY": builds, "HOUSEHOLDER_ISA": isa}
    env["PYTHONPATH"] = str(root / "src")
    build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
    tests = [sys.executable, "-m", "pytest", "-q", *(arguments or ["tests/kernels"])]
    return subprocess.call(build, cwd=root, env=env) or subprocess.call(tests, cwd=root, env=env)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
