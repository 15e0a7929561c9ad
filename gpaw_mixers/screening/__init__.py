"""Models of the electrons' answer to a potential. Each opens with its equation."""
