#!/usr/bin/env bash
# Checks the packaging, and the kernels of other platforms, from one x86-64 Debian machine with
# AVX2. docs/platforms.md describes the steps and the packages that they need.
#
#     scripts/check_platforms.sh [STEP...]     by default, every step
#
# `sdist` copies the checkout and discards all earlier builds. The other steps use that copy, and
# build only what it lacks. After `wheel` they can run side by side.
#
# HOUSEHOLDER_CHECK_DIR   where to work, outside the checkout
# HOUSEHOLDER_CHECK_TESTS arguments for pytest, in place of the subsets below
# HOUSEHOLDER_CHECK_TYPES a pattern for the types that other compilers build and test
set -euo pipefail

STEPS=(sdist wheel avx512 neon no_avx pythons free_threaded oldest git_url clang cross workflows)
# Emulation is slow, so it gets a part of the tests, and QEMU a smaller part.
FEW_TESTS=$(echo tests/solving/test_{lstsq,scale,reflector,reference_data}.py)
SOME_TESTS="$FEW_TESTS $(echo tests/solving/test_{solve,rank,qr,tall_qr,factor,triangular}.py \
    tests/fits/test_fit_{missing,weights,poly}.py tests/groups/test_fit_{groups,rolling}.py \
    tests/series \
    tests/kernels/test_{isolation,long_sums}.py tests/iterative)"
LARGEST_WHEEL=10000000
BUILD_AND_RUN="config['build-system']['requires'] + config['project']['dependencies']"
# These two use both precisions' instructions, and both the real and the complex code. Tests of
# the types that were not built skip.
TYPES=${HOUSEHOLDER_CHECK_TYPES:-float64|complex64}
# Where Python or a tool is what varies, the engine that compiles fastest shows as much as any.
ONE_ENGINE=baseline_float64

checkout=$(cd "$(dirname "$0")/.." && pwd)
work=${HOUSEHOLDER_CHECK_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/householder-platforms}
out=$work/out
source=$out/source
tools=$work/tools/bin

# Most steps compile the same files again in another directory.
export PATH=$tools:/usr/lib/ccache:$PATH CCACHE_NOHASHDIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
export OPENBLAS_NUM_THREADS=1 # its idle threads spin, which starves steps that run side by side
unset PYTHONPATH HOUSEHOLDER_ISA

fail() {
    echo "$*" >&2
    exit 1
}

# environment NAME PYTHON PIP_ARGUMENTS...: a clean virtual environment, $out/NAME.
environment() {
    "$2" -m venv --clear --without-pip "$out/$1"
    pip --python "$out/$1/bin/python" install --quiet --no-compile "${@:3}"
}

# requirements EXPRESSION: a list from pyproject.toml, which the expression knows as `config`.
requirements() {
    python3 -c "import sys, tomllib; config = tomllib.load(sys.stdin.buffer); print(*$1)" \
        <"$checkout/pyproject.toml"
}

install_tools() {
    [[ -x $tools/pip ]] || python3 -m venv "$work/tools"
    # An older pip gives a free-threaded Python the ordinary wheels.
    # shellcheck disable=SC2046
    "$tools/pip" install --quiet auditwheel build cibuildwheel patchelf ziglang "pip>=24.1" \
        $(requirements "$BUILD_AND_RUN + config['project']['optional-dependencies']['test-core']")
}

need_sdist() { [[ -d $source ]] || step_sdist; }
need_wheel() { [[ -d $out/installed ]] || step_wheel; }

# compile NAME PATTERN [PYTHON]: builds the package $out/NAME, with only the matching engines.
compile() {
    need_sdist
    (cd "$source" && HOUSEHOLDER_BUILD_ONLY=$2 "${3:-python}" setup.py --quiet build \
        --build-lib "$out/$1" --build-temp "$out/$1-objects")
}

# builder NAME PYTHON PACKAGES...: an environment that can build, with the tools' version of
# Cython. Its declarations are backdated, or they would have the C++ generated again.
builder() {
    environment "$1" "$2" setuptools numpy "$(pip freeze | grep -i '^cython==')" "${@:3}"
    find "$out/$1"/lib/*/site-packages/Cython -name '*.pxd' -exec touch -d 2000-01-01 {} +
}

# run_tests NAME ISA TESTS PYTHON...: the tests of that instruction set, on the package $out/NAME.
run_tests() (
    cd "$source"
    export PYTHONPATH=$out/$1${PYTHONPATH:+:$PYTHONPATH}
    "${@:4}" -c "import householder as hh; assert hh.config()['isa'] == '$2', hh.config()"
    local own="$2 or not (avx512 or avx2 or neon or baseline)"
    # shellcheck disable=SC2086
    "${@:4}" -m pytest -q -p no:cacheprovider -k "($own) and not (every_size and complex)" \
        ${HOUSEHOLDER_CHECK_TESTS:-$3}
)

main_job() {
    "$out/$1/bin/python" -m householder
    "$out/$1/bin/python" -c "import householder.capi, householder.views, householder._numba.batches"
}

step_sdist() {
    rm -rf "$out"
    mkdir -p "$out/copy"
    (cd "$checkout" && git ls-files -z --cached --others --exclude-standard |
        tar -c --null --ignore-failed-read -T -) | tar -x -C "$out/copy"
    python -m build --quiet --no-isolation --sdist --outdir "$out" "$out/copy"
    mkdir "$source"
    tar -xf "$out"/*.tar.gz --strip-components 1 -C "$source"
    diff -r -x '*.egg-info' -x __pycache__ "$out/copy/src" "$source/src"
    [[ ! $(find "$source" -name '*.cpp' -not -path '*/examples/*' -not -path '*/tests/*') ]] ||
        fail "the sdist holds generated C++"
    # Making the sdist has run Cython, on what were just shown to be the same sources.
    mkdir "$source/build" && mv "$out/copy/build/cython" "$source/build"
}

step_wheel() {
    need_sdist
    rm -rf "$out"/{built,wheelhouse,installed}
    python -m build --quiet --no-isolation --wheel --outdir "$out/built" "$source"
    auditwheel repair --wheel-dir "$out/wheelhouse" "$out"/built/*.whl
    local wheel=("$out"/wheelhouse/*.whl) size name
    size=$(stat -c %s "${wheel[0]}")
    echo "${wheel[0]##*/}: $size bytes"
    ((size < LARGEST_WHEEL)) || fail "the wheel is too large"
    pip install --quiet --no-deps --target "$out/installed" "${wheel[0]}"
    for name in py.typed _kernels/entry/calls.pyi {__init__,capi,views}.pxd include/householder.h; do
        [[ -f $out/installed/householder/$name ]] || fail "the wheel lacks $name"
    done
}

step_avx512() {
    if grep -qw avx512vl /proc/cpuinfo && grep -qw avx512dq /proc/cpuinfo; then
        need_wheel
        run_tests installed avx512 "$SOME_TESTS" python
    else
        CXX=$source/scripts/emulated_avx512/c++ compile avx512 "avx512_($TYPES)"
        run_tests avx512 avx512 "$SOME_TESTS" python
    fi
}

# Debian's Python for arm64, with the test dependencies, unpacked without touching the system.
fetch_arm_python() {
    local root=$1 apt=$work/apt package
    mkdir -p "$apt"/{lists,archives}/partial "$root"
    touch "$apt/status"
    local options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State::Lists="$apt/lists" -o Dir::State::status="$apt/status" -o Dir::Cache="$apt")
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --download-only --no-install-recommends \
        python3 libpython3-dev libstdc++6 >/dev/null
    for package in "$apt"/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
    [[ -e $root/lib ]] || ln -s usr/lib "$root/lib"
    pip install --quiet --target "$root/site" --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        --python-version "$(readlink "$root/usr/bin/python3" | sed s/python//)" \
        numpy pandas pytest scipy
}

step_neon() {
    local root=$work/arm64 version
    [[ -d $root/site ]] || fetch_arm_python "$root"
    version=$(readlink "$root/usr/bin/python3")
    # Python's headers come from the target, and so do the modules' names.
    CC=aarch64-linux-gnu-gcc CXX=aarch64-linux-gnu-g++ _PYTHON_HOST_PLATFORM=linux-aarch64 \
        LDCXXSHARED="aarch64-linux-gnu-g++ -shared" SETUPTOOLS_EXT_SUFFIX=.so \
        CPPFLAGS="-I$root/usr/include/$version -idirafter $root/usr/include" \
        compile neon "neon_($TYPES)"
    PYTHONPATH=$root/site run_tests neon neon "$FEW_TESTS" \
        qemu-aarch64 -cpu cortex-a72 -L "$root" "$root/usr/bin/python3"
}

step_no_avx() {
    need_wheel
    run_tests installed baseline "$FEW_TESTS" qemu-x86_64 -cpu Nehalem "$tools/python"
}

# The path of one CPython for each version from 3.11 up, from PATH and pyenv.
find_pythons() {
    local candidate
    for candidate in $(compgen -c python3. | grep -E '^python3\.[0-9]+$') \
        "$(pyenv root 2>/dev/null)"/versions/*/bin/python3; do
        "$candidate" -c 'import sys, sysconfig
if sys.version_info >= (3, 11) and not sysconfig.get_config_var("Py_GIL_DISABLED"):
    if sys.implementation.name == "cpython" and sys.prefix == sys.base_prefix:
        print(sys.version_info.minor, sys.executable)' 2>/dev/null || true
    done | sort -n -u -k 1,1 | cut -d ' ' -f 2-
}

step_pythons() {
    need_wheel
    local python name
    while read -r python; do
        name=$("$python" -c 'import sys; print(f"cp3{sys.version_info.minor}")')
        echo "$name"
        if compgen -G "$out/wheelhouse/*-$name-*.whl" >/dev/null; then
            environment "$name" "$python" "$out"/wheelhouse/*.whl
        else
            builder "$name" "$python"
            compile "$name-package" $ONE_ENGINE "$out/$name/bin/python"
        fi
        PYTHONPATH=$out/$name-package main_job "$name"
    done < <(find_pythons)
}

# The tests of threads, on the two engines that those of Ctrl-C need.
step_free_threaded() {
    local root=$work/free-threaded
    command -v micromamba >/dev/null || fail "micromamba is not on PATH"
    [[ -x $root/bin/python ]] ||
        micromamba create -q -y -p "$root" -c conda-forge python-freethreading
    builder cp3t "$root/bin/python" pytest scipy threadpoolctl
    "$out/cp3t/bin/python" -c "import sys; assert not sys._is_gil_enabled()"
    compile cp3t-package "baseline_(float64|complex128)" "$out/cp3t/bin/python"
    run_tests cp3t-package baseline tests/runtime/test_threads.py "$out/cp3t/bin/python"
}

# The lower bounds of pyproject.toml: first NumPy's with the wheel, then Cython's and setuptools'.
# The tests of `views` call the wheel from a module that another Cython has built.
step_oldest() {
    need_wheel
    # shellcheck disable=SC2046
    environment oldest-tools python $(requirements "$BUILD_AND_RUN" | sed 's/>=/==/g') \
        pytest scipy "$out"/wheelhouse/*.whl
    main_job oldest-tools
    (cd "$source" && "$out/oldest-tools/bin/python" -m pytest -q -p no:cacheprovider \
        tests/compiled/test_views.py)
    mkdir -p "$out/oldest-source"
    tar -xf "$out"/*.tar.gz --strip-components 1 -C "$out/oldest-source"
    source=$out/oldest-source PATH=$out/oldest-tools/bin:$PATH \
        compile oldest $ONE_ENGINE
    run_tests oldest baseline "$FEW_TESTS" "$out/oldest-tools/bin/python"
}

# This alone installs the last commit, not the working tree.
step_git_url() {
    HOUSEHOLDER_BUILD_ONLY=$ONE_ENGINE environment git_url python "git+file://$checkout"
    main_job git_url
}

step_clang() {
    CC=clang CXX=clang++ LDCXXSHARED="clang++ -shared" compile clang "avx2_($TYPES)"
    run_tests clang avx2 "$SOME_TESTS" python
}

# cross_compile TARGET HEADERS FILE FLAGS...
cross_compile() {
    echo "$1: ${3##*/}"
    python -m ziglang c++ -target "$1" -std=c++17 -O0 -g0 -fno-sanitize=all -w "${@:4}" \
        -I "$2" -I "$source/src/householder/include" \
        -I "$source/src/householder/_kernels" -I "$source/src/householder/_kernels/entry" \
        -c "$3" -o "$out/cross/object.o"
}

# Python's headers are this machine's, with their configuration changed to suit each target.
step_cross() {
    need_wheel
    local include windows=$out/cross/windows macos=$out/cross/macos file
    local generated=$source/build/cython/fast/src/householder
    local units=$generated/_kernels/units
    include=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
    rm -rf "$out/cross" && mkdir "$out/cross"
    cp -rL "$include" "$windows" && cp -rL "$include" "$macos"
    echo '#include "pyconfig.h"' | cpp -dM -undef -I "$include" |
        grep -E '^#define (SIZEOF|ALIGNOF|HAVE_(SSIZE_T|[A-Z]*_H|STD_ATOMIC)) ?' |
        grep -vE 'HAVE_(CRYPT|ALLOCA|IEEEFP)_H' >"$macos/pyconfig.h"
    sed -E 's/(OF_LONG) 8/\1 4/; s/(WCHAR_T) 4/\1 2/; /HAVE_(PTHREAD|UNISTD)_H/d' \
        "$macos/pyconfig.h" >"$windows/pyconfig.h"
    printf '#define %s\n' MS_WINDOWS NT_THREADS >>"$windows/pyconfig.h"

    # Every file once for Windows, whose integers differ. Else only the headers differ: those of
    # the instruction sets, which one unit shows, and those that the entry modules take.
    for file in "$units"/*.avx2_complex128.cpp; do
        cross_compile x86_64-windows-gnu "$windows" "$file" -mcpu=x86_64_v3
    done
    for file in $(find "$generated" -name '*.cpp' -not -path "$units/*"); do
        cross_compile x86_64-windows-gnu "$windows" "$file"
    done
    cross_compile x86_64-windows-gnu "$windows" "$units/solve.avx512_float32.cpp" -mcpu=x86_64_v4
    cross_compile x86_64-windows-gnu "$windows" "$units/solve.baseline_float64.cpp"
    cross_compile x86_64-macos "$macos" "$units/solve.avx2_float64.cpp" -mcpu=x86_64_v3
    for file in "$units"/solve.neon_complex64.cpp \
        "$generated"/_kernels/entry/{dispatch,householder_team}.cpp; do
        cross_compile aarch64-macos "$macos" "$file"
    done
}

step_workflows() {
    cd "$checkout"
    cibuildwheel --print-build-identifiers --platform linux --archs x86_64,aarch64
    cibuildwheel --print-build-identifiers --platform macos --archs x86_64,arm64
    cibuildwheel --print-build-identifiers --platform windows
    command -v actionlint >/dev/null || fail "actionlint is not on PATH; conda-forge has it"
    actionlint
}

(($#)) || set -- "${STEPS[@]}"
for step; do
    [[ " ${STEPS[*]} " == *" $step "* ]] || fail "no step is called $step; choose from ${STEPS[*]}"
done
install_tools
mkdir -p "$out"
cd "$work"
failed=()
set +e
for step; do
    echo "== $step"
    SECONDS=0
    (set -e; "step_$step")
    status=$?
    echo "== $step: exit status $status after $SECONDS s"
    ((status == 0)) || failed+=("$step")
done
((${#failed[@]} == 0)) || fail "failed: ${failed[*]}"
