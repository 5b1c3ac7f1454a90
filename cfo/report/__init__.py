"""This package shows results to people: in sentences (wording/), on the terminal (terminal/), and in the
HTML report (page.py) with its charts (charts/). findings.py gathers what the report shows.
"""
