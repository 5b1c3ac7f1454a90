"""This package turns stored events into paths, days and summary counts.

A *path* is one consumer's run of days, from their sign-up (or another start) to their conversion,
their unsubscribe or the horizon. The rules are numbered in docs/logs.md and written in sql/days.
whole_log.py gathers what they need to know of the whole log, rules.py runs them on a part of the
consumers at a time, and totals.py keeps their counts up to date. Later commands read the logs
through `Logs` in ingested.py.
"""
