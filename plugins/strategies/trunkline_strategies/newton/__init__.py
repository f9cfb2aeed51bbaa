"""Simulation by Newton's method."""
