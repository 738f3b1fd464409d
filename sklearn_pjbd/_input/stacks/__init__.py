"""Matrices in any container as a checked family, in the order of their labels."""
