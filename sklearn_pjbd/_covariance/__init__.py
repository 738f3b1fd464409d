"""From rows or a stack to a `Sample` of covariances. The way in is `estimation.estimate`."""
