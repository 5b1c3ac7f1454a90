"""These modules forecast what a policy would earn, and say how far the log supports that."""
