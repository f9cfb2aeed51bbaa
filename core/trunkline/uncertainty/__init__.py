"""Scenarios and outages: one design for all of them, and the demand that they put at risk."""
