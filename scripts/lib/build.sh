# shellcheck shell=bash
# Building with CMake, silent unless it fails.

# configure DIRECTORY [CMAKE-OPTION...]
configure() {
    local directory=$1
    shift
    quietly cmake -S "$ROOT" -B "$directory" "$@" || die "CMake could not configure $directory"
}

# build DIRECTORY [CMAKE-OPTION...]
build() {
    note "Building in ${1#"$ROOT"/}/"
    configure "$@"
    quietly cmake --build "$1" --parallel "$(nproc)" || die "the build failed"
}
