"""From chains to answers: run lengths, diagnostics, tests and fits."""
