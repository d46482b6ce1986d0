# Sourced by the other tools: installs R and R packages, and builds svyimpute into a private library.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# Outside the checkout, since R CMD build copies everything in it.
build=${SVYIMPUTE_BUILD:-${XDG_CACHE_HOME:-$HOME/.cache}/svyimpute/$(echo "$root" | cksum | cut -d' ' -f1)}
mkdir -p "$build/library"
export PATH="$PATH:$HOME/.cargo/bin"
export SVYIMPUTE_TARGET_DIR="$build/target"
export R_LIBS="$build/library${R_LIBS:+:$R_LIBS}"
if [ -z "${SVYIMPUTE_DATA:-}" ] && [ -d "$root/../shared/data" ]; then
  SVYIMPUTE_DATA=$(cd "$root/../shared/data" && pwd)
  export SVYIMPUTE_DATA
fi
case "${LC_ALL:-${LANG:-}}" in
  *[Uu][Tt][Ff]*) ;;
  *) if locale -a 2>/dev/null | grep -qi '^c\.utf'; then export LC_ALL=C.UTF-8; fi ;;
esac

stop() {
  echo "$*" >&2
  exit 1
}

apt_install() {
  command -v apt-get >/dev/null || return 1
  local as_root=()
  if [ "$(id -u)" -ne 0 ]; then
    command -v sudo >/dev/null || return 1
    as_root=(sudo)
  fi
  echo "Installing $*"
  "${as_root[@]}" apt-get update -qq &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need_command COMMAND DEBIAN_PACKAGE...
need_command() {
  local name=$1
  shift
  command -v "$name" >/dev/null || apt_install "$@" || stop "Please install $name ($*), and run this again."
}

absent_packages() {
  Rscript -e 'wanted <- commandArgs(TRUE); cat(wanted[!wanted %in% .packages(all.available = TRUE)])' "$@"
}

need_compilers() {
  command -v cargo >/dev/null || stop "Please install Rust with rustup, and run this again."
  need_command Rscript r-base-dev libopenblas0-pthread
}

# From Debian's packages where there is apt, and otherwise from CRAN.
need_packages() {
  need_compilers
  local absent
  read -ra absent <<<"$(absent_packages survey rlang cli tidyselect utf8 "$@")"
  [ ${#absent[@]} -gt 0 ] || return 0
  # shellcheck disable=SC2046
  apt_install $(printf 'r-cran-%s ' "${absent[@]}" | tr '[:upper:]' '[:lower:]') ||
    Rscript -e 'if (identical(unname(getOption("repos")), "@CRAN@")) utils::chooseCRANmirror(ind = 1)' \
      -e 'install.packages(commandArgs(TRUE), lib = .libPaths()[1])' "${absent[@]}"
  read -ra absent <<<"$(absent_packages "${absent[@]}")"
  [ ${#absent[@]} -eq 0 ] || stop "Please install these R packages, and run this again: ${absent[*]}"
}

install_svyimpute() {
  echo "Building svyimpute (a few minutes the first time)" >&2
  R CMD INSTALL --clean --library="$build/library" "$root" >"$build/install.log" 2>&1 ||
    stop "$(tail -n 30 "$build/install.log")"
}
