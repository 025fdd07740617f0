"""Ragged histories: which rows count as periods, and the returns that an asset lacks in them."""
