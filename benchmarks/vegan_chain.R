# One chain of a vegan null model. Arguments: method, rows, columns, and a file of the ones' indices, by column from 0.
# Each line of input is a number of steps and whether to write the ones back; the reply is the seconds taken.
suppressMessages(library(vegan))
given <- commandArgs(TRUE)
move <- make.commsim(given[1])$fun
m <- as.integer(given[2])
n <- as.integer(given[3])
x <- matrix(0L, m, n)
x[readBin(given[4], integer(), file.size(given[4]) / 4) + 1L] <- 1L
set.seed(1)
input <- file("stdin", "r")
while (length(order <- scan(input, nlines = 1, quiet = TRUE))) {
  start <- Sys.time()
  x <- move(x = x, n = 1L, nr = m, nc = n, thin = as.integer(order[1]))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  dim(x) <- c(m, n)
  if (order[2]) writeBin(which(x > 0L) - 1L, given[4])
  cat(seconds, "\n")
}
