"""The strategy of one piecewise-linear program."""
