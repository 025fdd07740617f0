"""Moved."""

# ruff: noqa: F401
from portopt.data.parsing.values.numbers import find_decimal, is_gap, is_number, parse_number
