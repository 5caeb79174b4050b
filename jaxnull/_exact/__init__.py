"""Methods that need no Markov chain: counting, enumeration, and independent draws."""
