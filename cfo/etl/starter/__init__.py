"""The cfo.toml that `cfo init` proposes, from a trial reading of the logs."""
