"""Many cases of one study: the runner, its store, and the questions that are built on them."""
