"""The stand-ins in the shape of GPAW's objects, and where each one goes."""
