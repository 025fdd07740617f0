"""Risk measures, each of which reduces a distribution of returns to one number."""
