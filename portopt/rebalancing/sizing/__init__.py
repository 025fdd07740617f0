"""Step 4, size the orders: is a rebalance due, and which orders lead to its target?"""
