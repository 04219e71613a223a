# shellcheck shell=bash
# A throw-away lab with a server running on it. lab_start sets LAB, LAB_PID and LAB_URL.

readonly LAB_TIMEOUT_SECONDS=20
LAB=
LAB_PID=
LAB_URL=

lab_running() {
    kill -0 "$LAB_PID" 2>/dev/null
}

lab_show_log() {
    sed 's/^/server: /' "$LAB/server.log" >&2
}

# lab_start PROGRAM: returns once the server has announced its address.
lab_start() {
    LAB=$(mktemp -d --tmpdir stirvault-lab.XXXXXX)
    quietly "$1" lab "$LAB" --port 0 || die "could not make a lab"

    # With its own session and none of our descriptors, the server can outlive this script and
    # its terminal, and never holds a caller's pipe open.
    : >"$LAB/server.log"
    setsid "$1" serve -c "$LAB/stirvault.yaml" </dev/null >>"$LAB/server.log" 2>&1 &
    LAB_PID=$!

    local address deadline=$((SECONDS + LAB_TIMEOUT_SECONDS))
    while lab_running && ((SECONDS < deadline)); do
        address=$(sed -n '/"event":"serving"/s/.*"address":"\([^"]*\)".*/\1/p' "$LAB/server.log")
        if [[ -n $address ]]; then
            # shellcheck disable=SC2034 # the result, for the caller
            LAB_URL=http://$address
            return
        fi
        sleep 0.05
    done
    lab_show_log
    die "the server did not start"
}

# Fails unless the server exits with status 0, in time.
lab_stop() {
    [[ -n $LAB_PID ]] || return 0
    local status=0 deadline=$((SECONDS + LAB_TIMEOUT_SECONDS))
    kill -TERM "$LAB_PID" 2>/dev/null || true
    while lab_running && ((SECONDS < deadline)); do
        sleep 0.05
    done
    # The whole process group, in case a hung or crashed supervisor left its children behind.
    kill -KILL -- "-$LAB_PID" 2>/dev/null || true
    wait "$LAB_PID" || status=$?
    LAB_PID=
    return "$status"
}

# Safe at any point of lab_start, so that it can be an exit trap.
lab_remove() {
    lab_stop || true
    [[ -z $LAB ]] || rm -rf -- "$LAB"
}
