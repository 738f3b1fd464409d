"""Summaries of fits and of searches, as text and as tables."""
