"""Step 3, reconcile: how do the holdings follow from what was last known?"""
