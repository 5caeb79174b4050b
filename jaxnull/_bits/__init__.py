"""Bit tricks and random words: the lowest layer."""
