"""Estimators as pure functions of arrays and sums. Each file states its formula and its source."""
