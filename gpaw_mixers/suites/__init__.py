"""The benchmark's systems, and the papers' experiments."""
