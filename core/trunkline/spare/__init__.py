"""The spare capacity of nodes."""
