"""The eigensolver's mathematics, on operators."""
