"""This package makes the cfo.toml that `cfo init` proposes, from a trial reading of the logs.

survey.py ingests a sample of the people (sample.py) and finds the firm's drip (habits.py), its
other mail (streams.py) and its own tests (splits.py). text.py writes that down as settings. For a
database, warehouse.py first copies the tables to files.
"""
