"""These modules hold people's paths as arrays, and turn them into the rows of a regression."""
