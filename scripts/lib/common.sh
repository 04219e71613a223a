# shellcheck shell=bash
# Sourced first by every script: where the tree is, messages, packages and the build.

ROOT=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd)
readonly ROOT

# Debian's python3-* packages belong to this interpreter, and another may be first on PATH.
# shellcheck disable=SC2034 # used by the scripts that source this file
readonly PYTHON=/usr/bin/python3
export PYTHONDONTWRITEBYTECODE=1

note() {
    printf '==> %s\n' "$*" >&2
}

die() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 1
}

# Prints the comment that opens the running script, which is its manual.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
}

bad_usage() {
    printf '%s: %s\n\n' "${0##*/}" "$*" >&2
    usage >&2
    exit 2
}

# quietly COMMAND...: shows the command's output only if it fails.
quietly() {
    local output status=0
    output=$("$@" 2>&1) || status=$?
    if ((status != 0)); then
        printf '%s\n' "$output" >&2
    fi
    return "$status"
}

# The tests run in other directories, and a mistyped path must not pass for "no corpus".
resolve_corpus() {
    if [[ -n ${STIRVAULT_CORPUS-} ]]; then
        [[ -d $STIRVAULT_CORPUS ]] || die "STIRVAULT_CORPUS is not a directory: $STIRVAULT_CORPUS"
        STIRVAULT_CORPUS=$(realpath -- "$STIRVAULT_CORPUS")
        export STIRVAULT_CORPUS
    fi
}

# shellcheck source=scripts/lib/packages.sh
source "$ROOT/scripts/lib/packages.sh"
# shellcheck source=scripts/lib/build.sh
source "$ROOT/scripts/lib/build.sh"
