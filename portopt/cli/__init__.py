"""The command line: thin commands over the library."""

from portopt.cli.app import main

__all__ = ["main"]
