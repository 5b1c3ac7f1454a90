"""This package holds what every other layer uses: settings, errors, files, formatting and threads.

It imports nothing from the rest of cfo.
"""
