# shellcheck shell=bash
# Building with CMake, silent unless it fails. A warning fails it.

# configure DIRECTORY [CMAKE-OPTION...]
configure() {
    local directory=$1
    shift
    quietly cmake -S "$ROOT" -B "$directory" -DSTIRVAULT_WERROR=ON "$@" ||
        die "CMake could not configure $directory"
}

# compile DIRECTORY [BUILD-OPTION...]
compile() {
    quietly cmake --build "$@" --parallel "$(nproc)" || die "the build failed"
}

# build DIRECTORY [CMAKE-OPTION...]
build() {
    note "Building in ${1#"$ROOT"/}/"
    configure "$@"
    compile "$1"
}
