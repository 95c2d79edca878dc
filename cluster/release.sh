#!/bin/sh
# Packs the binary, the manual and the deployment files into target/dist, and prints the archive's path.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
binary=$("$root/cluster/build-binary.sh")
name=pcube-$("$binary" --version | cut -d' ' -f2)-$(uname -s | tr '[:upper:]' '[:lower:]')-$(uname -m)
dist=$root/target/dist

rm -rf "${dist:?}/$name"
mkdir -p "$dist/$name/completions"
cp "$binary" "$dist/$name/pcube"
cp -R "$root"/README.md "$root"/LICENSE-* "$root/docs" "$root/cluster" "$dist/$name"
rm "$dist/$name"/cluster/*.sh
cp "$root/crates/cli/data/README.md" "$dist/$name/DEMO-DATA.md"
for shell in bash fish zsh; do
    "$binary" completions "$shell" >"$dist/$name/completions/pcube.$shell"
done
tar -C "$dist" -czf "$dist/$name.tar.gz" "$name"
rm -r "${dist:?}/$name"
echo "$dist/$name.tar.gz"
