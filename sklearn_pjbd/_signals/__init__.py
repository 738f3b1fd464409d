"""The stacks of recordings, their unresolved sources, and the handing of a fit to MNE."""
