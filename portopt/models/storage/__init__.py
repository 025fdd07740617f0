"""Saving a fitted model, and opening it again."""
