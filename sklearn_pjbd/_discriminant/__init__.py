"""The classifier's model of its classes, its axes, and its search for their number."""
