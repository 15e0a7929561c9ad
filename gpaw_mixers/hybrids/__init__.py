"""Exact exchange: building, compressing and mixing it, and unsharing holes."""
