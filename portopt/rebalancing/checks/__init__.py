"""Step 2, check the inputs: can the prices, the export and the settings be relied on?"""
