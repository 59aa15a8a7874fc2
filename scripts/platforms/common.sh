# shellcheck shell=bash
# The working directory and the tools that check_platforms.sh and build_windows_wheel.sh share.
# Downloads, environments and object files stay in that directory from one run to the next.

# It compiles the Windows wheels, so test them again after changing it.
ZIGLANG=0.17.1
BUILD_AND_RUN="config['build-system']['requires'] + config['project']['dependencies']"
CORE_TESTING="config['project']['optional-dependencies']['test-core']"
# Without the entry by which the `test` extra names others, but with what those others hold.
ALL_TESTING="['numpy'] + [item for name, items in config['project']['optional-dependencies'].items()
    if name not in ('lint', 'bench') for item in items if not item.startswith('householder')]"

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
work=$(realpath -m "${HOUSEHOLDER_CHECK_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/householder-platforms}")
tools=$work/tools/bin

export PATH=$tools:$PATH PIP_DISABLE_PIP_VERSION_CHECK=1 ZIG_GLOBAL_CACHE_DIR=$work/zig
unset PYTHONPATH HOUSEHOLDER_ISA

fail() {
    echo "$*" >&2
    exit 1
}

# need COMMAND ORIGIN: stops unless that command is installed.
need() {
    command -v "$1" >/dev/null || fail "$1 is not on PATH; it comes with $2"
}

# requirements EXPRESSION: a list from pyproject.toml, which the expression knows as `config`.
requirements() {
    python3 -c "import sys, tomllib; config = tomllib.load(sys.stdin.buffer)
print(*$1, sep='\n')" <"$checkout/pyproject.toml"
}

# once FOLDER COMMAND...: has the command make that folder, unless the same command already has.
once() {
    [[ -f $1/.made-by && $(<"$1/.made-by") == "${*:2}" ]] && return
    rm -rf "$1"
    "${@:2}"
    echo "${*:2}" >"$1/.made-by"
}

conda() {
    need micromamba "conda-forge's package micromamba"
    micromamba "$1" --quiet --yes --root-prefix "$work/conda" --override-channels \
        --channel conda-forge "${@:2}"
}

# conda_environment FOLDER ARGUMENTS...
conda_environment() { once "$1" conda create --prefix "$@"; }

install_tools() {
    need python3 "Debian's python3-dev and python3-venv"
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "python3 is older than 3.11"
    [[ -x $tools/pip ]] || python3 -m venv "$work/tools" ||
        fail "python3 cannot make a virtual environment; that comes with Debian's python3-venv"
    # An older pip gives a free-threaded Python the ordinary wheels.
    local wanted record=$work/tools/installed
    wanted=$(printf '%s\n' "pip>=24.1" "ziglang==$ZIGLANG" wheel build "$@"
        requirements "$BUILD_AND_RUN")
    touch "$record"
    if grep -qvxFf "$record" <<<"$wanted"; then
        "$tools/pip" install --quiet --requirement /dev/stdin <<<"$wanted"
        echo "$wanted" >>"$record"
    fi
    hash -r
}

# with_zig TARGET COMPILE_FLAGS LINK_FLAGS COMMAND...: runs it with Zig as setuptools' compiler.
# The flags replace those of this machine's Python, and their headers come before its own.
with_zig() {
    local compiler="$checkout/scripts/platforms/zig -target $1" zig
    zig=$(python -c 'import ziglang; print(ziglang.__path__[0])')/zig
    ZIG=$zig CC=$compiler CXX=$compiler CFLAGS="-DNDEBUG $2" CXXFLAGS="-DNDEBUG $2" CPPFLAGS='' \
        LDSHARED="$compiler -shared" LDCXXSHARED="$compiler -shared" LDFLAGS='' \
        ZIG_LINK_FLAGS=$3 "${@:4}"
}

# windows_python VERSION: fetches one, such as 3.13 or 3.14t, into $work/windows/VERSION.
windows_python() {
    local packages=("python=${1%t}")
    [[ $1 != *t ]] || packages+=(python-freethreading)
    conda_environment "$work/windows/$1" --platform win-64 "${packages[@]}"
}
