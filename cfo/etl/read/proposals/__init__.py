"""These modules propose settings to start from, for `cfo init` and for error messages."""
