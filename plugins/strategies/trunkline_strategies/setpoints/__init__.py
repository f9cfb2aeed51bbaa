"""What the local strategies share: a network's decisions, and its state at set points."""
