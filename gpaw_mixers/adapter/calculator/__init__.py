"""Making, watching, restarting and steering whole calculations."""
