"""This package defines and checks the settings of cfo.toml, as Pydantic models.

text.py reads the file into the `Config` of config.py. The other modules hold its sections, and
values.py holds the types that they share. docs/settings.md explains the keys to users.
"""
