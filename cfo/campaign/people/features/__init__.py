"""From paths to the rows of a regression."""
