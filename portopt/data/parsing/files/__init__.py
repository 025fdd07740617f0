"""From a path to a grid of cells, and from a grid to its tables. Every kind of file comes this way."""
