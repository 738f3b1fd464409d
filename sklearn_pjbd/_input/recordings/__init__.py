"""Recordings, epochs and their covariances in any container, with channels matched by name."""
