"""The law to sample from: validation, margins, weights and the structure of the zeros."""
