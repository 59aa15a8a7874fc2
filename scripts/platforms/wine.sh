# shellcheck shell=bash disable=SC2154
# A Windows Python under Wine. It needs common.sh.

WINDOWS_PYTHON=${HOUSEHOLDER_WINDOWS_PYTHON:-3.13}
wine_home=$work/wine

# The UCRT is Microsoft's, which comes with that Python, and not Wine's imitation of it.
export WINEPREFIX=$wine_home/prefix WINEDEBUG=-all WINEARCH=win64
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml=;winedbg.exe="

# Wine's Python cannot use a file or a terminal of Linux as a standard stream, but it can a pipe.
# NumPy's OpenBLAS for Windows can crash in a product of matrices if its kernels are forced.
wine_python() {
    : | env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE \
        wine "$wine_home/python-$WINDOWS_PYTHON/python.exe" "$@" 2>&1 | cat
}

make_wine_prefix() {
    mkdir -p "$WINEPREFIX"
    wine winecfg -v win10 >/dev/null 2>&1
    wineserver --wait
}

# make_wine_python FOLDER PACKAGES...: a copy of the Python that the wheel was built for.
make_wine_python() {
    local site=$1/Lib/site-packages
    cp -r "$work/windows/$WINDOWS_PYTHON" "$1"
    rm "$1/.made-by"
    # Wine 8 lacks what these two call, and Python has other ways for both.
    rm -f "$1"/DLLs/_wmi*.pyd
    echo 'import _winapi; vars(_winapi).pop("CopyFile2", None)' >"$site/sitecustomize.py"
    # pip reads markers for the system that it runs on, so it would leave out these two.
    pip install --quiet --no-compile --target "$site" --platform win_amd64 --only-binary :all: \
        --python-version "$WINDOWS_PYTHON" colorama tzdata "${@:2}"
}

set_up_wine() {
    need wine "Debian's wine and wine64"
    windows_python "$WINDOWS_PYTHON"
    once "$WINEPREFIX" make_wine_prefix
    # shellcheck disable=SC2046
    once "$wine_home/python-$WINDOWS_PYTHON" make_wine_python "$wine_home/python-$WINDOWS_PYTHON" \
        numpy pytest-xdist $(requirements "$CORE_TESTING")
}
