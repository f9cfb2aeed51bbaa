"""The model builder and its back ends."""
