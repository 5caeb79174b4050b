# vegan's whole C-score test. Arguments: a MatrixMarket file, the number of draws, and the thinning.
suppressMessages(library(vegan))
given <- commandArgs(TRUE)
sites <- t(as.matrix(Matrix::readMM(given[1])) > 0) * 1L
thin <- as.integer(given[3])
draws <- as.integer(given[2])
print(oecosimu(sites, nestedchecker, "curveball", draws, burnin = 10 * thin, thin = thin, batchsize = 200))
