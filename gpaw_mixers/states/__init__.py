"""Magnetic and orbital states: telling them apart, and choosing starts."""
