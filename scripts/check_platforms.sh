#!/usr/bin/env bash
# Checks the packaging, and the kernels of other platforms, from one x86-64 Debian machine with
# AVX2. docs/platforms.md describes the steps and the packages that they need.
#
#     scripts/check_platforms.sh [STEP...]     by default, every step
#
# `sdist` copies the checkout and discards the packages of earlier runs. The other steps use that
# copy, and build only what it lacks.
#
# HOUSEHOLDER_CHECK_DIR   where to work and to keep downloads, outside the checkout
# HOUSEHOLDER_CHECK_TESTS arguments for pytest, in place of each step's own choice of tests
# HOUSEHOLDER_CHECK_TYPES a pattern for the types in the steps that build no whole wheel
set -euo pipefail
# shellcheck source=scripts/platforms/common.sh
source "$(dirname "$0")/platforms/common.sh"
# shellcheck source=scripts/platforms/wine.sh
source "$checkout/scripts/platforms/wine.sh"
# shellcheck source=scripts/platforms/musl.sh
source "$checkout/scripts/platforms/musl.sh"
export HOUSEHOLDER_TEST_EVERY_ISA=1

STEPS=(sdist wheel windows newest old_gcc windows_speed musl cross avx512 neon no_avx pythons)
STEPS+=(free_threaded oldest git_url clang workflows)
OLDEST_GCC=10
# Emulation is slow, so it gets a part of the tests, and QEMU a smaller part.
FEW_TESTS=$(echo tests/lstsq/test_{lstsq,scale,reference_data}.py tests/factor/test_reflector.py \
    tests/elementary)
SOME_TESTS="$FEW_TESTS $(echo tests/solve/test_solve.py tests/rank/test_rank.py \
    tests/factor/test_{qr,tall_qr,factor,triangular}.py tests/lstsq/test_fit_groups.py \
    tests/fitting/test_fit_{missing,weights,poly}.py tests/rolling/test_fit_rolling.py \
    tests/kernels/test_{isolation,long_sums}.py tests/{shared_design,iterative,robust,bounded} \
    tests/{elementary,tape} tests/curves/test_curve_{borders,edges}.py)"
# These two use both precisions' instructions, and both the real and the complex code. Tests of
# the types that were not built skip.
TYPES=${HOUSEHOLDER_CHECK_TYPES:-float64|complex64}
# Where Python or a tool is what varies, the build that compiles fastest shows as much as any.
ONE_BUILD=baseline_float64

copy=$work/copy
out=$work/out
source=$out/source

# Several steps compile the same files again in another directory.
export PATH=$tools:/usr/lib/ccache:$PATH CCACHE_NOHASHDIR=1
export OPENBLAS_NUM_THREADS=1 # its idle threads spin, which starves the other test process

# environment NAME PYTHON PIP_ARGUMENTS...: a clean virtual environment, $out/NAME.
environment() {
    "$2" -m venv --clear --without-pip "$out/$1"
    pip --python "$out/$1/bin/python" install --quiet --no-compile "${@:3}"
}

need_sdist() { [[ -d $source ]] || step_sdist; }
need_wheel() { [[ -d $out/installed ]] || step_wheel; }

# compile NAME PATTERN [PYTHON]: builds the package $out/NAME, with only the matching builds.
compile() {
    need_sdist
    (cd "$source" && HOUSEHOLDER_BUILD_ONLY=$2 "${3:-python}" setup.py --quiet build \
        --build-lib "$out/$1" --build-temp "$out/$1-objects")
    echo "$2" >"$out/$1.pattern" # the tests refuse a partial build that is not declared
}

# Or else the declarations of that environment's Cython would have the C++ generated again.
backdate_cython() {
    find "$1"/lib/*/site-packages/Cython -name '*.pxd' -exec touch -d 2000-01-01 {} +
}

# builder NAME PYTHON PACKAGES...: an environment that can build, with the tools' Cython.
builder() {
    environment "$1" "$2" setuptools numpy "$(pip freeze | grep -i '^cython==')" "${@:3}"
    backdate_cython "$out/$1"
}

# run_tests NAME ISA TESTS PYTHON...: the tests of that instruction set, on the package $out/NAME.
run_tests() (
    cd "$source"
    export PYTHONPATH=$out/$1${PYTHONPATH:+:$PYTHONPATH}
    "${@:4}" -c "import householder as hh; assert hh.config()['isa'] == '$2', hh.config()"
    local own="$2 or not (avx512 or avx2 or neon or baseline)"
    # shellcheck disable=SC2086
    HOUSEHOLDER_BUILD_ONLY=$(cat "$out/$1.pattern" 2>/dev/null || true) \
        "${@:4}" -m pytest -q -p no:cacheprovider -k "($own) and not (every_size and complex)" \
        ${HOUSEHOLDER_CHECK_TESTS:-$3}
)

main_job() {
    "$out/$1/bin/python" -m householder
    "$out/$1/bin/python" -c "import householder.capi, householder.views, householder._numba.batches"
}

# Copies the checkout to $copy. Cython goes by dates, so a source that has not changed keeps the
# date of its earlier copy, and the C++ that was generated from it stays valid.
copy_checkout() {
    local fresh=$out/copy path
    mkdir -p "$fresh/build"
    (cd "$checkout" && git ls-files -z --cached --others --exclude-standard |
        tar -c --null --ignore-failed-read -T -) | tar -x --touch -C "$fresh"
    if [[ -d $copy/build/cython ]] && cmp -s "$copy/setup.py" "$fresh/setup.py"; then
        while read -r path; do
            if cmp -s "$copy/$path" "$fresh/$path"; then touch -r "$copy/$path" "$fresh/$path"; fi
        done < <(cd "$fresh" && find src -type f)
        mv "$copy/build/cython" "$fresh/build"
    fi
    rm -rf "$copy"
    mv "$fresh" "$copy"
}

step_sdist() {
    need git "Debian's git"
    rm -rf "$out"
    copy_checkout
    python -m build --quiet --no-isolation --sdist --outdir "$out" "$copy"
    mkdir "$out/unpacked"
    tar -xf "$out"/*.tar.gz --strip-components 1 -C "$out/unpacked"
    diff -r -x '*.egg-info' -x __pycache__ "$copy/src" "$out/unpacked/src"
    [[ ! -e $out/unpacked/build && ! $(find "$out/unpacked/src" -name '*.cpp') ]] ||
        fail "the sdist holds generated C++"
    # Making the sdist has run Cython, on what were just shown to be the same sources.
    mkdir "$out/unpacked/build" && cp -r "$copy/build/cython" "$out/unpacked/build"
    mv "$out/unpacked" "$source"
}

step_wheel() {
    need_sdist
    install_tools auditwheel patchelf
    rm -rf "$out"/{built,wheelhouse,installed}
    python -m build --quiet --no-isolation --wheel --outdir "$out/built" "$source"
    auditwheel repair --wheel-dir "$out/wheelhouse" "$out"/built/*.whl
    python "$source/scripts/check_wheel.py" "$out"/wheelhouse/*.whl
    pip install --quiet --no-deps --target "$out/installed" "$out"/wheelhouse/*.whl
}

need_windows_wheel() {
    set_up_wine
    need_sdist
    compgen -G "$out/windows-$WINDOWS_PYTHON/*.whl" >/dev/null ||
        "$source/scripts/build_windows_wheel.sh" "$WINDOWS_PYTHON" "$out/windows-$WINDOWS_PYTHON"
    (cd "$out/windows-$WINDOWS_PYTHON" &&
        wine_python -m pip install --quiet --no-index --no-deps --force-reinstall ./*.whl)
}

step_windows() {
    need_windows_wheel
    cd "$source"
    wine_python -m householder
    # shellcheck disable=SC2086
    wine_python -m pytest -q -p no:cacheprovider ${HOUSEHOLDER_CHECK_TESTS:-}
}

# conda-forge's newest CPython, with the newest release of all that the `test` extra names.
set_up_newest() {
    local root=$work/newest version
    conda_environment "$root/python" python
    conda update --prefix "$root/python" python
    version=$("$root/python/bin/python" --version)
    once "$root/venv" env VERSION="$version" "$root/python/bin/python" -m venv --without-pip \
        "$root/venv"
    requirements "$ALL_TESTING" | pip --python "$root/venv/bin/python" install --quiet \
        --no-compile --only-binary :all: --upgrade --upgrade-strategy eager --requirement /dev/stdin
    backdate_cython "$root/venv"
}

# The oldest compiler builds for the newest Python, so that one build serves both steps.
need_newest_wheel() {
    [[ ! -d $out/newest ]] || return 0
    local gcc=$work/gcc-$OLDEST_GCC python=$work/newest/venv/bin/python
    local compiler=$gcc/bin/x86_64-conda-linux-gnu-g++
    conda_environment "$gcc" gxx_impl_linux-64=$OLDEST_GCC sysroot_linux-64=2.17
    set_up_newest
    need_sdist
    "$compiler" --version | sed -n 1p
    printf '[build]\nbuild_temp = %s\n' "$work/objects/gcc-$OLDEST_GCC-$("$python" --version |
        tr -d ' ')" >"$out/newest.cfg"
    CC=$compiler CXX=$compiler LDCXXSHARED="$compiler -shared" DIST_EXTRA_CONFIG=$out/newest.cfg \
        CFLAGS=-DNDEBUG CXXFLAGS=-DNDEBUG pip --python "$python" wheel --quiet --no-deps \
        --no-build-isolation --wheel-dir "$out/newest-built" "$source"
    python "$source/scripts/check_wheel.py" "$out"/newest-built/*.whl
    pip --python "$python" install --quiet --no-deps --force-reinstall "$out"/newest-built/*.whl
    mv "$out/newest-built" "$out/newest"
}

step_newest() {
    need_newest_wheel
    cd "$source"
    export PATH=$work/newest/venv/bin:$PATH
    python -c "import sys, numpy; print(sys.version, 'with NumPy', numpy.__version__)"
    python -m householder
    # shellcheck disable=SC2086
    pytest -q -p no:cacheprovider ${HOUSEHOLDER_CHECK_TESTS:-}
}

# Only the compiler is in question, so these are the tests that go through each kind of kernel.
step_old_gcc() {
    local routes=tests/kernels/test_routes.py
    need_newest_wheel
    cd "$source"
    # shellcheck disable=SC2086
    "$work/newest/venv/bin/pytest" -q -p no:cacheprovider -n 2 \
        ${HOUSEHOLDER_CHECK_TESTS:-$FEW_TESTS $routes tests/project/test_wheel.py}
}

# They take turns, so that a busy spell of the machine slows them all.
step_windows_speed() {
    local timer=$checkout/scripts/platforms/time_calls.py
    local linux=${HOUSEHOLDER_LINUX_PYTHON:-$work/newest/venv/bin/python}
    need_windows_wheel
    [[ ${HOUSEHOLDER_LINUX_PYTHON:-} ]] || need_newest_wheel
    cd "$checkout"
    rm -f "$out"/times.*
    for _ in 1 2 3; do
        "$linux" "$timer" >>"$out/times.linux"
        MALLOC_MMAP_THRESHOLD_=524288 NUMPY_MADVISE_HUGEPAGE=0 "$linux" "$timer" >>"$out/times.fresh"
        wine_python "$timer" >>"$out/times.wine"
    done
    python "$timer" "$out"/times.{linux,fresh,wine}
}

step_avx512() {
    if grep -qw avx512vl /proc/cpuinfo && grep -qw avx512dq /proc/cpuinfo; then
        need_wheel
        run_tests installed avx512 "$SOME_TESTS" python
    else
        need clang++ "Debian's clang"
        [[ -d /usr/include/simde ]] || fail "SIMDe is missing; it comes with Debian's libsimde-dev"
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
        mpmath numpy pandas pytest scipy
}

step_neon() {
    local root=$work/arm64 version
    need aarch64-linux-gnu-g++ "Debian's g++-aarch64-linux-gnu"
    need qemu-aarch64 "Debian's qemu-user"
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
    need qemu-x86_64 "Debian's qemu-user"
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
            compile "$name-package" $ONE_BUILD "$out/$name/bin/python"
        fi
        PYTHONPATH=$out/$name-package main_job "$name"
    done < <(find_pythons)
}

# The tests of threads, on the two builds that those of Ctrl-C need.
step_free_threaded() {
    local root=$work/free-threaded
    conda_environment "$root" python-freethreading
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
        compile oldest $ONE_BUILD
    run_tests oldest baseline "$FEW_TESTS" "$out/oldest-tools/bin/python"
}

# This alone installs the last commit, not the working tree.
step_git_url() {
    HOUSEHOLDER_BUILD_ONLY=$ONE_BUILD environment git_url python "git+file://$checkout"
    main_job git_url
}

step_clang() {
    need clang++ "Debian's clang"
    CC=clang CXX=clang++ LDCXXSHARED="clang++ -shared" compile clang "avx2_($TYPES)"
    run_tests clang avx2 "$SOME_TESTS" python
}

step_musl() {
    set_up_musl
    local headers=("$musl_home"/include/python3*)
    SETUPTOOLS_EXT_SUFFIX=.so with_zig x86_64-linux-musl "-I${headers[0]}" "-dynamic" \
        compile musl "avx2_($TYPES)"
    (cd "$source" && PYTHONPATH=$out/musl:$musl_home/site "$musl_home/bin/python3" -m householder)
    local needs_scipy=tests/lstsq/test_reference_data.py
    PYTHONPATH=$musl_home/site run_tests musl avx2 "${FEW_TESTS/$needs_scipy/}" \
        "$musl_home/bin/python3"
}

# link_for_macos ARCHITECTURE ZIG_ARCHITECTURE: every module, with no symbol left undefined but
# Python's own. The headers are this machine's, with only the portable part of their configuration.
link_for_macos() {
    local headers=$work/macos-headers include module strangers
    include=$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')
    rm -rf "$headers" && cp -rL "$include" "$headers"
    echo '#include "pyconfig.h"' | cpp -dM -undef -I "$include" |
        grep -E '^#define (SIZEOF|ALIGNOF|HAVE_(SSIZE_T|[A-Z]*_H|STD_ATOMIC)) ?' |
        grep -vE 'HAVE_(CRYPT|ALLOCA|IEEEFP)_H' >"$headers/pyconfig.h"
    _PYTHON_HOST_PLATFORM=macosx-11.0-$1 SETUPTOOLS_EXT_SUFFIX=.so with_zig "$2-macos.11.0" \
        "-I$headers" "-undefined dynamic_lookup" compile "macos-$1" "${HOUSEHOLDER_BUILD_ONLY:-}"
    # The linker has bound what macOS supplies. It leaves the rest to be looked up on import.
    for module in $(find "$out/macos-$1" -name '*.so'); do
        strangers=$(llvm-nm -m --undefined-only "$module" |
            sed -E '/\(from libSystem\)$/d; /external _{1,2}Py\w+( \(dynamically looked up\))?$/d')
        [[ ! $strangers ]] || fail "$module needs:"$'\n'"$strangers"
    done
    echo "macOS $1: $(find "$out/macos-$1" -name '*.so' | wc -l) modules linked"
}

step_cross() {
    need cpp "Debian's g++"
    need llvm-nm "Debian's llvm"
    link_for_macos arm64 aarch64
    link_for_macos x86_64 x86_64
}

step_workflows() {
    cd "$checkout"
    install_tools "cibuildwheel~=4.4"
    cibuildwheel --print-build-identifiers --platform linux --archs x86_64,aarch64
    cibuildwheel --print-build-identifiers --platform macos --archs x86_64,arm64
    conda_environment "$work/actionlint" actionlint
    "$work/actionlint/bin/actionlint"
}

(($#)) || set -- "${STEPS[@]}"
for step; do
    [[ " ${STEPS[*]} " == *" $step "* ]] || fail "no step is called $step; choose from ${STEPS[*]}"
done
# shellcheck disable=SC2046
install_tools $(requirements "$CORE_TESTING")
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
