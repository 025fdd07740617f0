"""Moved."""

# ruff: noqa: F401
from portopt.data.parsing.files.text import to_utf8
from portopt.data.parsing.files.unpacking import read_bytes

FALLBACK_ENCODING = "windows-1252"
