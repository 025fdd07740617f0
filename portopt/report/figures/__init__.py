"""Functions that draw results as matplotlib figures."""
