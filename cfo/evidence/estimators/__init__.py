"""These are the estimators, as pure functions of arrays and sums. Each file states its formula."""
