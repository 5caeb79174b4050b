"""The one place that runs many chains: `vmap`, `lax.scan`, threads and devices."""
