"""Moved."""

# ruff: noqa: F403
from portopt.data.parsing.values.headings import *
