"""Step 1, replay the ledger: what was last known of the account, and what has been recorded since?"""
