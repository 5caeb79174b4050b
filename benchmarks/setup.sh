#!/bin/sh
# Installs the R peers on Debian or Ubuntu, with a fast BLAS for its C-score. Elsewhere, install R, vegan, ape and igraph yourself.
set -eu
if ! Rscript -e 'library(vegan); library(ape); library(igraph)' >/dev/null 2>&1; then
    sudo=$([ "$(id -u)" = 0 ] || echo sudo)
    $sudo apt-get update
    $sudo apt-get install --yes --no-install-recommends r-cran-vegan r-cran-ape r-cran-igraph libopenblas0-pthread
fi
