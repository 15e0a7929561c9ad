"""The updates, on plain vectors, with f = output - input."""
