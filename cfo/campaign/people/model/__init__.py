"""The five regressions, and how they are fitted."""
