"""Going on from a .gpw file."""
