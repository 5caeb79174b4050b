"""Streams of draws, and the verdict on them: batches of chains, threads and devices, the pilot run and `sample`."""
