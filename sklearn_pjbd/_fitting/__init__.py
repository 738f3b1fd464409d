"""From a `Sample` to its axes, by pure functions. The way in is `axes.fit_axes`."""
