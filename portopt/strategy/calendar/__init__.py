"""When a strategy trades and refits, and which rows and assets each date sees."""
