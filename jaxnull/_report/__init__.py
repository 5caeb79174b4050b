"""Prose, data frames and figures, from plain numbers and labels."""
