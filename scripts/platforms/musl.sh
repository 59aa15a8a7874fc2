# shellcheck shell=bash disable=SC2154
# A CPython for musl, which no registry offers ready-made. It needs common.sh.

musl_home=$work/musl

# The upstream archive of Debian's own Python, fetched without touching the system's lists.
fetch_python_source() {
    local apt=$1/apt name
    mkdir -p "$apt"/{lists,archives}/partial "$apt/parts"
    # shellcheck disable=SC2016
    apt-get indextargets --format 'deb-src $(REPO_URI) $(RELEASE) main' 'Component: main' \
        'Origin: Debian' | sort -u >"$apt/sources.list"
    [[ -s $apt/sources.list ]] || fail "apt knows no Debian archive; run apt-get update"
    local options=(-qq -o Dir::Etc::SourceList="$apt/sources.list" -o Dir::Cache="$apt"
        -o Dir::Etc::SourceParts="$apt/parts" -o Dir::State::Lists="$apt/lists")
    name=$(apt-cache depends python3 | awk '/Depends: python3\.[0-9]+$/ { print $2 }')
    apt-get "${options[@]}" update
    (cd "$1" && apt-get "${options[@]}" source --download-only "$name")
    tar -xf "$1"/python3*.orig.tar.?z --strip-components 1 -C "$1"
}

# Debian has no zlib or libffi for musl, so it lacks those modules, and with them SciPy and pandas.
make_musl_python() {
    local build=$musl_home/build
    mkdir -p "$build"
    fetch_python_source "$build"
    # musl-gcc reports the multiarch name of glibc, whose headers would then be used.
    sed -i 's/$CC --print-multiarch/true/' "$build/configure"
    [[ ! -f $build/setup.py ]] || sed -i 's/self.add_multiarch_paths()/pass/' "$build/setup.py"
    (cd "$build" && CC=musl-gcc OPT=-O0 PKG_CONFIG=false ./configure --quiet --prefix "$musl_home" \
        --build x86_64-pc-linux-musl --without-ensurepip --disable-test-modules &&
        make --silent --jobs "$(nproc)" && make --silent install COMPILEALL_OPTS=--help) \
        >"$musl_home/build.log" 2>&1 || fail "CPython did not build; see $musl_home/build.log"
    rm -rf "$build"
    pip install --quiet --no-compile --target "$musl_home/site" --only-binary :all: \
        --platform musllinux_1_2_x86_64 --platform musllinux_1_1_x86_64 --python-version \
        "$("$musl_home/bin/python3" -c 'import sysconfig; print(sysconfig.get_python_version())')" \
        "$@"
}

set_up_musl() {
    need musl-gcc "Debian's musl-tools"
    need make "Debian's make"
    # The wheels of later NumPy need a zlib of the system.
    once "$musl_home" make_musl_python "numpy==2.0.*" mpmath pytest
}
