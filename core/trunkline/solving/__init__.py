"""Runs a strategy on a study, and turns what it finds into a result."""
