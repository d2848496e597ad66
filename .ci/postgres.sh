#!/usr/bin/env bash
# A throw-away PostgreSQL cluster for the tests. `start` prints its URL, and `stop` deletes it.
set -euo pipefail
cd "$(dirname "$0")/.."
note=$PWD/build/postgres-folder
bin=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort --version-sort | tail -n 1)

# PostgreSQL refuses to run as root.
owner=$(id -un)
[[ $owner != root ]] || owner=nobody
as_owner() (
    cd /
    if [[ $EUID == 0 ]]; then runuser -u "$owner" -- "$@"; else "$@"; fi
)

stop() {
    [[ -f $note ]] || return 0
    folder=$(<"$note")
    if as_owner "$bin/pg_ctl" status -D "$folder/data" >/dev/null 2>&1; then
        as_owner "$bin/pg_ctl" stop -D "$folder/data" --mode=immediate >/dev/null
    fi
    rm -rf -- "$folder" "$note"
}

start() {
    folder=$(mktemp -d /tmp/paxcast-postgres.XXXXXX)
    mkdir -p build
    echo "$folder" >"$note"
    password=$(python3 -c 'import secrets; print(secrets.token_hex(16))')
    port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    echo "$password" >"$folder/password"
    chown -R "$owner" "$folder"
    as_owner "$bin/initdb" -D "$folder/data" --username=paxcast --pwfile="$folder/password" \
        --auth=scram-sha-256 --encoding=UTF8 --no-locale --no-sync >/dev/null
    options="-c listen_addresses=127.0.0.1 -c port=$port -c unix_socket_directories='' -c fsync=off"
    as_owner "$bin/pg_ctl" start -D "$folder/data" --log="$folder/log" --options="$options" >/dev/null ||
        { cat "$folder/log" >&2 && exit 1; }
    echo "postgresql://paxcast:$password@127.0.0.1:$port/postgres"
}

case ${1:-} in
    start) stop; start ;;
    stop) stop ;;
    *) echo "usage: $0 start|stop" >&2 && exit 2 ;;
esac
