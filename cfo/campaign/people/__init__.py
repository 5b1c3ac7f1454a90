"""This package is the model of people that `personal` and `cfo plan` use.

`features` turns each person's days into rows of a regression, `model` fits the regressions, `rules`
says who may get which email, `planning` values and searches schedules, and `forecasts` says what
each policy would earn.
"""
