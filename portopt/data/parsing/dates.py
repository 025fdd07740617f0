"""Moved."""

# ruff: noqa: F403
from portopt.data.parsing.values.dates import *
