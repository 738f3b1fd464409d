"""From rows, a stack or parameters as users bring them to what the core takes."""
