"""Vectors, histories and small solves. Nothing here imports GPAW."""
