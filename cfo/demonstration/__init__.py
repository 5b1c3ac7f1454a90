"""Synthetic logs: `cfo generate` writes them, and `cfo demo` tells a whole story with them."""
