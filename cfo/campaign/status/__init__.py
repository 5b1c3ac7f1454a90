"""Report how a workspace stands and what needs a person's attention, for `cfo status`.

`status.py` gathers the result. The other modules each look for the problems of one area.
"""
