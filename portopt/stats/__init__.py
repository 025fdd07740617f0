"""Plain statistical tests of series, models and forecasts. `portopt.diagnostics` exports them."""
