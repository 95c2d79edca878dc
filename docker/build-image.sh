#!/bin/sh
# Builds the image pcube:local, or the one named by PCUBE_IMAGE, around a static Linux binary.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
if [ "$(uname -s)" != Linux ] && [ -z "${PCUBE_BINARY:-}" ]; then
    echo "The image needs a Linux binary: run this on Linux, or name one in PCUBE_BINARY." >&2
    exit 1
fi
binary=$("$here/../cluster/build-binary.sh")
context=$(mktemp -d)
trap 'rm -r "$context"' EXIT
mkdir -p "$context/writable/data" "$context/writable/tmp"
install -m 755 "$binary" "$context/pcube"
cp "$here/Dockerfile" "$context"
docker build --quiet --tag "${PCUBE_IMAGE:-pcube:local}" "$context" >&2
