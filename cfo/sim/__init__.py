"""The one simulation loop, experiments on it, and the generator of synthetic logs."""
