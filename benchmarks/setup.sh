#!/bin/sh
# Installs the R peer on Debian or Ubuntu, with a fast BLAS for its C-score. Elsewhere, install R and vegan yourself.
set -eu
if ! Rscript -e 'library(vegan)' >/dev/null 2>&1; then
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo apt-get update
    $sudo apt-get install --yes --no-install-recommends r-cran-vegan libopenblas0-pthread
fi
