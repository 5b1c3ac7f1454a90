"""cfo.toml: its sections, the forms of their values, and its text."""
