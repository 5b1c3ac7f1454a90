"""These modules fit five regressions: of converting, the amount, opens, clicks and unsubscribes."""
