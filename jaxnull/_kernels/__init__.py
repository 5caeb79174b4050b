"""Markov steps that preserve a model's law, one file per algorithm."""
