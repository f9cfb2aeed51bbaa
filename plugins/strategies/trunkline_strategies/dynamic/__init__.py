"""The strategy of dynamic programming."""
