#!/bin/sh
# Usage: build-image.sh BINARY IMAGE
# Builds the image of docker/ around any Linux build of pcube, adding the libraries that it links,
# so that the container tests need not wait for a static release build.
set -eu
PCUBE_BINARY=$1 PCUBE_IMAGE=$2 "$(dirname "$0")/../docker/build-image.sh"
context=$(mktemp -d)
trap 'rm -r "$context"' EXIT
mkdir "$context/root"
ldd "$1" | grep -o '/[^ ]*' | xargs -r cp --dereference --parents --target-directory "$context/root"
printf 'FROM %s\nCOPY root/ /\n' "$2" >"$context/Dockerfile"
docker build --quiet --tag "$2" "$context" >&2
