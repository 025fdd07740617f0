"""Moved."""

# ruff: noqa: F401
from portopt.data.parsing.files.grid import Grid
