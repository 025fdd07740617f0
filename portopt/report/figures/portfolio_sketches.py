"""Former names, until their callers have moved to `portfolio`."""

from portopt.report.figures import portfolio

NEGLIGIBLE_WEIGHT, largest_first = portfolio.NEGLIGIBLE_WEIGHT, portfolio.largest_first
sketch_allocation, sketch_frontiers = portfolio.plot_allocation, portfolio.plot_frontiers
sketch_losses, sketch_weights = portfolio.plot_losses, portfolio.plot_weights
