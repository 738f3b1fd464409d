"""From grouped rows to each group's covariance, formed or implicit."""
