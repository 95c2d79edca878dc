#!/bin/sh
# Builds an optimized pcube and prints its path. On Linux it is static, so it runs on any
# distribution and in an empty image. PCUBE_BINARY names one to use instead.
set -eu
if [ -n "${PCUBE_BINARY:-}" ]; then
    echo "$PCUBE_BINARY"
    exit
fi
cd "$(dirname "$0")/.."
# Only the last crate needs the flag, so the rest of an ordinary release build is reused.
[ "$(uname -s)" = Linux ] && set -- -C target-feature=+crt-static
cargo rustc --release --locked --package pcube --bin pcube -- "$@" >&2
echo "${CARGO_TARGET_DIR:-$PWD/target}/release/pcube"
