"""The strategy that sets valves, regulators and stations."""
