"""Statistics of one matrix."""
