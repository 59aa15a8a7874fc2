#!/usr/bin/env bash
# Cross-builds the Windows x86-64 wheel on Linux, with Zig's Clang and the headers and import
# library of conda-forge's Python for Windows. Needs python3 and micromamba.
#
#     scripts/build_windows_wheel.sh VERSION [FOLDER]     such as 3.13 or 3.14t; by default, dist
set -euo pipefail
# shellcheck source=scripts/platforms/common.sh
source "$(dirname "$0")/platforms/common.sh"

[[ ${1:-} =~ ^3\.[0-9]+t?$ ]] || fail "usage: $0 VERSION [FOLDER], such as 3.13 or 3.14t"
version=$1
destination=$(realpath -m "${2:-dist}")
abi=cp${version/./}
home=$work/windows/$version
objects=$work/objects/windows-$version-zig-$ZIGLANG

install_tools
windows_python "$version"
staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT
cat >"$staging/setup.cfg" <<END
[build]
build_base = $staging/build
build_temp = $objects
[egg_info]
egg_base = $staging
END

# Before 3.12, pyconfig.h sets MS_WIN64 for MSVC alone.
flags="-I$home/include -DMS_WIN64="
[[ $version != *t ]] || flags+=" -DPy_GIL_DISABLED=1"
# The linker would put an import library and a file of symbols beside each module.
link_flags="$home/libs/python${version/./}.lib -s -Wl,--out-implib,$staging/unused.lib"
DIST_EXTRA_CONFIG=$staging/setup.cfg _PYTHON_HOST_PLATFORM=win-amd64 \
    SETUPTOOLS_EXT_SUFFIX=.$abi-win_amd64.pyd with_zig x86_64-windows-gnu "$flags" "$link_flags" \
    python -m build --quiet --no-isolation --wheel --outdir "$staging" "$checkout"

# setuptools has tagged it for the Python that ran the build.
wheel=$(wheel tags --remove --python-tag "${abi%t}" --abi-tag "$abi" "$staging"/*.whl)
python "$checkout/scripts/check_wheel.py" "$staging/$wheel"
mkdir -p "$destination"
mv "$staging/$wheel" "$destination"
