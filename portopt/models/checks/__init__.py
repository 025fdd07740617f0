"""Checks of the history that a model is given, and of the scenarios that it returns."""
