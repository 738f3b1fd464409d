"""Rows in any container as numbers, with the label and the weight of each."""
