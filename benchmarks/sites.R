# PD, PE and MPD of every site, as matrix products, on vegan's curveball. Arguments: the files' stem, and the draws.
suppressMessages({library(vegan); library(ape)})
given <- commandArgs(TRUE)
sites <- t(as.matrix(Matrix::readMM(paste0(given[1], ".mtx"))) > 0) * 1L
species <- readLines(paste0(given[1], ".rows.txt"))
tree <- keep.tip(read.tree(paste0(given[1], ".nwk")), species)
clades <- c(as.list(seq_along(species)), prop.part(tree))[tree$edge[, 2]]
below <- sapply(clades, function(tips) species %in% tree$tip.label[tips]) * 1
apart <- cophenetic(tree)[species, species]
statistics <- function(x) {
  present <- (x %*% below > 0) * 1
  richness <- rowSums(x)
  cbind(present %*% cbind(tree$edge.length, tree$edge.length / pmax(colSums(present), 1)),
        rowSums((x %*% apart) * x) / (richness * (richness - 1)))
}
observed <- statistics(sites)
null <- nullmodel(sites, "curveball")
greater <- 0
for (draw in seq_len(as.integer(given[2]))) {
  greater <- greater + (statistics(simulate(null, 1, thin = as.integer(given[3]))[, , 1]) >= observed)
}
cat(sum(observed[, 1]), "\n")
