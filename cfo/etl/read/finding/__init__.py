"""Which files there are, and which settings go with each."""
