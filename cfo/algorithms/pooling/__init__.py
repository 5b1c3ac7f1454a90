"""This package is a Bayesian model of a funnel's outcomes that shares evidence across states.

The default calibration starts its trees from it, and the learner `pooled` plans with it.
dichotomies.py splits an outcome into yes-or-no questions, design.py builds the columns of their
regressions, regression.py fits one, and posterior.py draws action values from them all.
"""
