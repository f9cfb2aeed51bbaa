"""The strategy of successive linear programs."""
