"""The `trunkline` command."""

from trunkline.cli.commands import main

__all__ = ["main"]
