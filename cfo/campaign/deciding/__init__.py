"""Decide which email each person gets on a date, for `cfo decide`, `cfo run` and `cfo explain`.

Start at `draft.py`. It reads who is in the drip (`morning.py`), picks those who are due
(`occasion.py`), draws an action for each (`draw.py`), checks for accidents (`brake.py`) and stores
the result.
"""
