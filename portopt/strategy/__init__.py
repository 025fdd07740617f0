"""Strategies: their options, their calendar, their decisions and the orders that follow."""
