"""A matrix as packed words or as lists of ones. Kernels move a storage's data, and statistics read views of it."""
