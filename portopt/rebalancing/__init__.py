"""The live job: orders from holdings, the guards that refuse them, and the ledger of every run."""

from portopt.rebalancing.options import Guards, RebalanceOptions

__all__ = ["Guards", "RebalanceOptions"]
