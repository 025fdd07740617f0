"""From the bytes of a file to a labelled table. `reader` lists the steps."""
