"""``verify``: plain GPAW confirms a result."""
