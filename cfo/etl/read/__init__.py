"""From files to stored events.

Every file is opened as a table of text. Recognition then gives a `Mapping` for each kind of event in it,
from cfo.toml first, then the provider's file, and then the usual names. parsing/source_rows.py carries
out any mapping, and knows no provider.
"""
