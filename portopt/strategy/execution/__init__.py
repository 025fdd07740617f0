"""From target weights to shares, and what trading them costs."""
