"""Checks on plugins, so that a mistake in one is named and gives no wrong answer."""
