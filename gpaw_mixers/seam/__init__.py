"""How we join GPAW, and GPAW's objects in the terms that all features share."""
