#!/bin/sh
# Builds the static library into src/, from where make runs it. The argument is a target triple.
# SVYIMPUTE_TARGET_DIR names a build folder to keep between installs.
set -eu

triple=${1:-}
# A default target of the user's would put the library elsewhere.
unset CARGO_BUILD_TARGET
scratch="$(pwd)/rust/scratch"
target=${SVYIMPUTE_TARGET_DIR:-$scratch}
set -- build --release --locked --jobs 2 --package svyimpute --target-dir "$target"
mkdir -p "$scratch"

if [ -f rust/vendor.tar.xz ]; then
  tar -xJf rust/vendor.tar.xz -C "$scratch"
  export CARGO_HOME="$scratch/cargo-home"
  set -- "$@" --offline --config 'source.crates-io.replace-with="vendored"' \
    --config 'source.vendored.directory="scratch/vendor"'
fi

if [ -n "$triple" ]; then
  # Rtools has no libgcc_eh, which Rust asks for and never uses.
  : > "$scratch/libgcc_eh.a"
  export LIBRARY_PATH="${LIBRARY_PATH:-};$scratch"
  set -- "$@" --target "$triple"
fi

(cd rust && cargo "$@")
cp "$target/$triple/release/libsvyimpute.a" libsvyimpute_rust.a
rm -rf "$scratch"
