"""Problems with yes-or-no decisions: the assets held, their sides, and VaR."""
