"""What the global strategies share: relaxed pipe laws, and the search that proves."""
