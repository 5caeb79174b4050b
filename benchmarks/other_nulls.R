# Seconds for 128 draws, or for a chain of graphs. Arguments: r0, r1, r00 or graph, and a MatrixMarket file.
given <- commandArgs(TRUE)
cells <- Matrix::readMM(given[2])
if (given[1] == "graph") {
  suppressMessages(library(igraph))
  graph <- graph_from_adjacency_matrix(as(cells, "CsparseMatrix") * 1, "undirected")
  for (tries in c(1, 2, 3)) {  # for each edge: the seconds, then the triangles
    step <- function() {
      graph <<- rewire(graph, keeping_degseq(niter = tries * ecount(graph)))
      sum(count_triangles(graph)) / 3
    }
    replicate(30, step())
    seconds <- system.time(found <- replicate(600, step()))[["elapsed"]]
    cat(seconds, found, "\n")
  }
} else {
  suppressMessages(library(vegan))
  null <- nullmodel(t(as.matrix(cells) > 0) * 1L, given[1])
  invisible(simulate(null, 2))
  cat(system.time(simulate(null, 128))[["elapsed"]], "\n")
}
