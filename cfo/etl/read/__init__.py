"""Read files, queries and mailers into stored events.

finding/ lists the files, and formats/ opens each as a table of text. meaning/ then gives a
`Mapping` for each kind of event in it, which says what each column is: from cfo.toml first, then
from a known provider's description, and then from the usual names. parsing/ applies any mapping,
without knowing any provider, and storing/ keeps the events and a catalog of them. reader.py runs
these steps.
"""
