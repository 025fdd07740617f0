"""Former names, until their callers have moved to `style`."""

from portopt.report.figures.style import BLUE as BLUE, RED as RED
