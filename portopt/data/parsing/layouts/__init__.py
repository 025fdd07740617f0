"""Which columns of a table hold the dates, the assets and the values."""
