"""Every way in which we reach into GPAW. ``names`` lists what we rely on."""
