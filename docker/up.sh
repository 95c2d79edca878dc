#!/bin/sh
# Builds the image, starts the cluster of compose.yaml, and waits until every node is healthy.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
"$here/build-image.sh"
cd "$here"

compose() {
    if docker compose version >/dev/null 2>&1; then docker compose "$@"; else docker-compose "$@"; fi
}

# Compose reads .env by itself, so later commands in this folder find the token too.
if [ ! -f .env ]; then
    (umask 077 && echo "PCUBE_TOKEN=${PCUBE_TOKEN:-$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')}" >.env)
    echo COMPOSE_PROJECT_NAME=pcube >>.env
fi
compose up --detach

for container in $(compose ps --quiet); do
    while health=$(docker inspect --format '{{.State.Health.Status}}' "$container") && [ "$health" = starting ]; do
        sleep 1
    done
    if [ "$health" != healthy ]; then
        docker logs --tail 20 "$container" >&2
        exit 1
    fi
done

cat >&2 <<MESSAGE
The cluster is up, with its console at http://127.0.0.1:7480/. To use it:
  export \$(cat "$here/.env") PCUBE_CONNECT=127.0.0.1:7400,127.0.0.1:7401,127.0.0.1:7402
  pcube demo
MESSAGE
