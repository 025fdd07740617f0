"""Moved."""

# ruff: noqa: F401
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.tables import NoTableError
