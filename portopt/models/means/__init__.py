"""Expected returns: how they are estimated, and how scenarios are centred on them."""
