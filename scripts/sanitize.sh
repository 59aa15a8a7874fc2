#!/usr/bin/env bash
# Builds with bounds checks, AddressSanitizer and UBSan, and runs the tests that reach the kernels.
# Needs Linux and GCC. The build is kept in build/sanitize, so a second run compiles only what has
# changed.
#
#     scripts/sanitize.sh [--all] [PYTEST_ARGUMENTS...]
#
# By default it takes this CPU's best instruction set alone, whose partial packs are the likeliest
# to overrun. --all takes every set, and every test.
set -euo pipefail
cd "$(dirname "$0")/.."

tests=(tests/{kernels,steps,rank,fitting,iterative,inputs}
    tests/{statistics,lstsq,solve,factor,shared_design,rolling,robust,bounded,curves}
    tests/compiled/test_{capi,views}.py tests/runtime/test_stored.py)
if [[ ${1:-} == --all ]]; then
    shift
    tests=(tests)
    export HOUSEHOLDER_TEST_EVERY_ISA=1
elif grep -qw avx512vl /proc/cpuinfo; then
    export HOUSEHOLDER_BUILD_ONLY=avx512
elif grep -qw avx2 /proc/cpuinfo; then
    export HOUSEHOLDER_BUILD_ONLY=avx2
elif grep -qw asimd /proc/cpuinfo; then
    export HOUSEHOLDER_BUILD_ONLY=neon
fi

scratch=$PWD/build/sanitize
python=$scratch/venv/bin/python
[[ -x $python ]] || python3 -m venv "$scratch/venv"

# Objects with and without sanitizers must not meet, so these get a directory of their own.
printf '[build]\nbuild_base = %s\n' "$scratch/objects" >"$scratch/setup.cfg"
export CC=gcc CXX=g++
rm -rf "$scratch"/objects/lib* # it may hold the builds of another run
DIST_EXTRA_CONFIG=$scratch/setup.cfg HOUSEHOLDER_SANITIZE=1 \
    "$python" -m pip install ".[test-core]" Cython setuptools

# Python has no sanitizer of its own, so the runtime must be loaded first, and with it the C++
# library, whose exceptions it intercepts.
LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)"
export LD_PRELOAD
# Python frees little at exit, and some tests ask for more memory than there is.
export ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1
export UBSAN_OPTIONS=print_stacktrace=1
export PYTHONMALLOC=malloc # Python's own pools would hide overruns
export OPENBLAS_NUM_THREADS=1 # the idle threads of the oracle spin
# With pytest's usual capture, a report would be lost with the process that it ends.
exec "$python" -m pytest --capture=sys -m "not memory" -o testpaths="${tests[*]}" "$@"
