"""Our eigensolver as GPAW's new calculator drives it."""
