#!/bin/sh
# Installs R, TMB and a compiler on Debian and Ubuntu, if they are missing. Elsewhere, says what to install.
# Any arguments are more packages.
set -eu

PACKAGES="r-base-dev r-cran-tmb r-cran-rcppeigen libtirpc-dev libffi-dev python3-dev python3-venv $*"

if command -v apt-get >/dev/null 2>&1; then
  missing=""
  for package in $PACKAGES; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing="$missing $package"
  done
  if [ -n "$missing" ]; then
    echo "Installing$missing"
    if [ "$(id -u)" -eq 0 ]; then as_root=""; else as_root="sudo"; fi
    $as_root apt-get update -qq
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
  fi
elif ! Rscript -e 'stopifnot(nzchar(system.file(package = "TMB")), nzchar(system.file(package = "RcppEigen")))' >/dev/null 2>&1; then
  cat >&2 <<'TEXT'
robssm needs R with TMB, and a C++17 compiler. Install them, and run this again:
  macOS    xcode-select --install; brew install r
  Fedora   sudo dnf install R-devel gcc-c++ python3-devel libffi-devel libtirpc-devel
  Windows  use Ubuntu inside WSL
and then  Rscript -e 'install.packages(c("TMB", "RcppEigen"), repos = "https://cloud.r-project.org")'
TEXT
  exit 2
fi

if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "robssm needs Python 3.11 or later as python3: Debian 12 and Ubuntu 24.04 have it." >&2
  exit 2
fi
