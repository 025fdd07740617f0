"""History and holdings -> a decision: the one path that backtests and live jobs share."""
