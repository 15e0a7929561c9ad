"""All that imports GPAW or knows its private names."""
