"""Synthetic firms whose truth is known.

`firm` describes one. A `Population` lives its days by one of the `laws`, `events` writes what it
did, and `truth` says what any sending is worth. `whole_list` is a shop of its own, with campaigns and flows.
"""
