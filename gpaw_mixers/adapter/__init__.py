"""The connection to GPAW's new and legacy calculators."""
