"""Send each person's email through the firm's mailer when their time has come, for `cfo run`.

Start at `run.py`. It asks `due.py` for the decisions that are due, stores their emails in the
outbox (`outbox.py`), and hands those to the mailer. `idle.py` lets a run with nothing to do end
early.
"""
