"""Settings to start from, for `cfo init` and for messages."""
